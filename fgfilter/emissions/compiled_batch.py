"""OLD NAME: this whole file."""

from .sums.family import SumFamily  # OLD NAME

CompiledBatch = SumFamily  # OLD NAME
