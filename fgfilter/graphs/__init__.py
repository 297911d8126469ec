"""Building and searching factor graphs, with networkx alone."""
