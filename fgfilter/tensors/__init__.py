"""Tensors with named axes, on which the methods are written, and their evaluation by NumPy."""
