"""What M-steps share: ties and fixed parameters, floors, and numerical optimisers."""
