"""OLD NAME: this whole file."""

from .family import Family  # OLD NAME
from .family import Piece as Piece  # OLD NAME

Batch = Family  # OLD NAME
