"""Say when an answer rests on no observation, or on a closure that reroutes nobody."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence, Set

import numpy as np

from ..data.observations import Observations
from ..errors import Cause, Message, listing, warn
from ..graphs.prepared import AnyModel
from ..transport.scenarios import closed_segments


def observed_factors(subjects: Sequence[Observations]) -> set[Hashable]:
    """Return the factors that have a value in some row of some subject."""
    return {
        rows.factors[factor]
        for rows in subjects
        for factor in np.flatnonzero(rows.observed().any(axis=0)).tolist()
    }


def warn_of_unobserved(factors: Iterable[Hashable], observed: Set[Hashable], answer: str) -> None:
    """Warn of the factors that are given an `answer`, such as "forecast", but were not observed."""
    if unobserved := [factor for factor in factors if factor not in observed]:
        text = (
            f"No row has a value of {listing(unobserved, 10)}, so the {answer} there rests on the "
            "model and the other factors alone. If the model was also fitted without such values, "
            "even its size is a guess."
        )
        warn(Message(text, Cause.UNOBSERVED))


def warn_of_closures(scenario: AnyModel) -> None:
    """Warn that the passengers of a scenario's closed segments vanish."""
    if closed := closed_segments(scenario):
        warn(
            f"The scenario closes {listing(closed, 6)}, but nobody is rerouted: those passengers "
            "vanish from the forecast. In a real closure many take other routes, so counts at "
            "nearby stations can rise where this forecast falls."
        )
