"""Beam search: a belief that lists only the likeliest joint states of a connected component."""
