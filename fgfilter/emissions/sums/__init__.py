"""Emissions that depend on the states only through their sum."""

from .emission import SumEmission as SumEmission  # OLD NAME
