"""The public functions that run either here or on a cluster."""
