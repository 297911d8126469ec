"""Build, check and search factor graphs, and turn them into arrays."""
