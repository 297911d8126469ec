"""Time a whole fit of Hangzhou's training days beside LightGBM's training, each on one thread.

Our time is all of `fit`. LightGBM's is that of training one model, and leaves out the making of its
features and the search for its settings.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx

import fgfilter as fg

from .forecasts import observations
from .real_counts import Table, read_city
from .timing import Line, against, seconds

_TUNED = ("poisson", 63, 380)
"""The objective, leaves and trees that `boosting.boosted` chooses on the training days."""


def run(data: Path) -> Iterator[Line]:
    """Yield each family's time over each rival's, and its test RMSE over the tuned one's."""
    # LightGBM need not be installed for this module to be imported.
    from . import boosting

    city = read_city(data, "hangzhou")
    train, test = boosting.split(city, one_step=True)
    boosters = []
    rivals = {
        "LightGBM's training with its tuned settings": seconds(
            lambda: boosters.append(boosting.trained(train, *_TUNED))
        ),
        "an untuned LightGBM of 300 trees on 22 features": seconds(
            partial(boosting.untuned, train)
        ),
    }
    theirs = city.rmse(boosting.predicted(boosters[0], test, _TUNED[0]).reshape(city.truth.shape))
    for family in (fg.Poisson, fg.NegativeBinomial):
        G = fg.transport_graph(city.network, 4, family(), city.flows)
        taken, rmse = _fit_and_score(city, G)
        case = f"Hangzhou, a whole fit with {family.__name__}"
        for rival, time in rivals.items():
            yield Line(f"{case}, over {rival}", taken / time, detail=against(taken, time))
        detail = f"{rmse:.2f} against {theirs:.2f}"
        yield Line(f"{case}: test RMSE over LightGBM's", rmse / theirs, most=1.01, detail=detail)


def _fit_and_score(city: Table, G: nx.Graph) -> tuple[float, float]:
    """Return the seconds that `fit` takes once its kernels are loaded, and the one-step RMSE."""
    y, models = observations(city, G), []
    fg.fit(G, y.iloc[:8], season=2, max_iter=1, workers=1)
    options: dict[str, Any] = {"season": "auto", "memory": True, "holidays": city.holidays}
    taken = seconds(lambda: models.append(fg.fit(G, y[: city.start], workers=1, **options).model))
    mean = fg.predict(models[0], y, workers=1).mean[city.y.columns]
    return taken, city.rmse(mean.to_numpy()[city.start :])
