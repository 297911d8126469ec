"""OLD NAME: this whole file."""

from .contract import Additive as Additive  # OLD NAME
from .traits import additive_form as additive_form  # OLD NAME
