"""Trace a step's tensor operations, share them between blocks, and run them in compiled kernels."""
