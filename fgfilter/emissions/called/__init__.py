"""The family that calls each emission's own methods, and derives those that it lacks."""
