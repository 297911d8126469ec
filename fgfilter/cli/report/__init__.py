"""The report: choose a model for some counts, test it, and write one page about it."""
