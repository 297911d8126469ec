"""Draw the command's pictures into memory, so that a failure writes nothing."""

from __future__ import annotations

import io
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path

import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plot
from ..errors import FGFilterError
from ..forecasting.forecast import Forecast
from ..plot.times import Window

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "webp", "tif", "tiff")
_MOST_PANELS = 12


def check(paths: Iterable[str | None], panels: int = 0) -> None:
    """Raise unless each path that is given ends in a picture's suffix, and the panels fit."""
    for path in paths:
        if path is not None and Path(path).suffix[1:].lower() not in _FORMATS:
            raise FGFilterError(
                f"Cannot tell what format of picture {path} is. End it in .png, .svg or .pdf."
            )
    if panels > _MOST_PANELS:
        raise FGFilterError(f"A picture holds up to {_MOST_PANELS} factors, not {panels}.")


def render(path: str, draw: Callable[[], Axes]) -> bytes:
    """Return the content of a picture in the format that `path` ends in."""
    # The command may run where there is no screen, and must never open a window.
    pyplot.switch_backend("agg")
    figure, content = draw().figure, io.BytesIO()
    assert isinstance(figure, Figure)
    figure.savefig(content, format=Path(path).suffix[1:].lower(), dpi=130)
    pyplot.close(figure)
    return content.getvalue()


def forecasts(
    forecast: Forecast,
    y: pd.DataFrame,
    factors: Sequence[Hashable],
    level: float | None,
    window: Window,
) -> Axes:
    """Draw a panel for each factor, or for the busiest if there are none."""
    chosen = list(factors) or [None]
    figure = Figure(figsize=(10, 1 + 3.3 * len(chosen)), layout="constrained")
    for place, factor in enumerate(chosen, start=1):
        ax = figure.add_subplot(len(chosen), 1, place)
        plot.forecast(forecast, y, factor, level=level or 0.95, window=window, ax=ax)
    return ax
