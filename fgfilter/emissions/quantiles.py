"""OLD NAME: this whole file."""

from .family import Level as Level  # OLD NAME
