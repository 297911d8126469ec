"""Pictures of models and results.

Every function takes ``ax=None``, returns the Axes that it drew on, and never calls ``show``.
"""

from .diagnoses import diagnosis
from .factor_graphs import factor_graph
from .forecasts import forecast
from .histories import history
from .neighbourhood_graphs import neighbourhood
from .networks import network
from .posteriors import posterior
from .residual_checks import residuals

__all__ = [
    "diagnosis",
    "factor_graph",
    "forecast",
    "history",
    "neighbourhood",
    "network",
    "posterior",
    "residuals",
]


def __dir__() -> list[str]:
    return __all__
