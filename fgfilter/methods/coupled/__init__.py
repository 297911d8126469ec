"""Methods for chains that have parents: "exact", "graph" and "auto"."""
