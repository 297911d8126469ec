"""Choose how to run each connected component: the methods "auto" and "beam"."""
