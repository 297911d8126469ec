"""Pictures of models and results.

Every function takes ``ax=None``, returns the Axes that it drew on, and never calls ``show``.
"""

from .forecasts import forecast
from .neighbourhoods import neighbourhood

__all__ = ["forecast", "neighbourhood"]
