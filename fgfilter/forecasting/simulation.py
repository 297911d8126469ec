"""Draw hidden paths from a model's chains, and then observations from its emissions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..chains.chains import Chains
from ..data.observations import Observations
from ..emissions.emission_set import Emissions
from ..gain.product import Gains
from ..runtime.progress import Advance


def draw_observations(
    emissions: Emissions,
    gains: Gains,
    rows: Observations,
    states: np.ndarray,
    rng: np.random.Generator,
    advance: Advance,
) -> Observations:
    """Draw every row at once or, where the gain remembers earlier rows, one after another."""
    if gains.memory is None:
        whole = emissions.sample(gains.apply(rows), states, rng)
        advance(len(rows))
        return whole

    earlier = None

    def draw_row(time: int, row: Observations) -> Observations:
        nonlocal earlier
        advance(1)
        row = gains.regressors.with_lags(row, earlier)
        row = emissions.sample(row, states[time : time + 1], rng)
        earlier = gains.regressors.latest(row, earlier)
        return row

    drawn = list(gains.draw_in_turn(rows, draw_row))
    values = np.concatenate([row.values for row in drawn])
    return replace(rows, values=values, widths=drawn[0].widths, starts=drawn[0].starts)


def draw_paths(
    chains: Chains, rows: Observations, rng: np.random.Generator, advance: Advance
) -> np.ndarray:
    """Return the state indices (T, M) of some blank rows, which hold the covariates."""
    states = np.empty((len(rows), len(chains.names)), dtype=np.intp)
    state = chains.draw_initial(rng)
    for time in range(len(rows)):
        state = chains.draw_next(state, rng, rows.drivers, time)
        states[time] = state
        advance(1)
    return states
