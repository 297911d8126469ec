"""After a fit, predict the training rows: to scale the memory, check sums and tie errors."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..data.calendars import DAY, commonest_step
from ..data.observations import Observations, names_index
from ..data.timeline import times_of
from ..emissions import traits
from ..errors import FGFilterError, warn
from ..gain.dependence import Dependence
from ..gain.estimators.copulas import learn_copula
from ..gain.memory.blend import Blend
from ..methods.catalogue import BUDGET, make_engine
from ..methods.engine import Engine
from ..methods.gibbs.engine import Gibbs
from ..methods.local import Refined
from ..runtime.progress import listening, silent

_MOST_SEQUENCES = 16
"""Of more sequences than this, an evenly spread sample is predicted."""

_MOST_CELLS = 1 << 21
"""Only the latest rows that hold this many values are predicted, or fetched from a cluster."""

_INTEGRATION = 500
"""About how many times longer a mean takes where it must be integrated."""

_MOST_WINDOWS = 70
"""How many of the latest windows a model with a memory predicts."""

_SHORTEST_WINDOW = 7
"""A window is a day, or this many rows if that is more."""

_TOLERATED = 0.2
"""Two sums that differ by less than this share of the larger are about the same."""

_BLOCKS = 20
"""The rows are cut into this many blocks, whose scatter gives the standard error of a sum."""

_FALSE_ALARMS = 1e-4
"""The chance of a warning about a model that is right."""


class Hindcast(NamedTuple):
    """A model's predictions of one training sequence. NaN marks a value that is not to be used.

    Attributes
    ----------
    values, means : (T, F) the values, and their predictions from the row before.
    one_step, ahead : (W, H, F) the errors in W windows, from the row before and from the origin.
    """

    values: np.ndarray
    means: np.ndarray
    one_step: np.ndarray
    ahead: np.ndarray


def without_dependence(engine: Engine) -> Engine:
    """Return the engine without a dependence, which would not suit new parameters."""
    gain = engine.gains.parameters
    if gain._dependence is None:
        return engine
    return engine.with_gain(gain._with(dependence=None))


def reviewed(
    engine: Engine,
    sequences: Sequence[Observations],
    training: Sequence[Observations],
    learns_dependence: bool,
) -> Engine:
    """Warn of factors whose predictions do not add up, and return the engine with its dependence.

    `training` holds the `sequences` without the values that were kept from learning.
    """
    if isinstance(engine, Gibbs) and not learns_dependence:
        # The sampler's filter takes longer than the whole fit, which is too much for a check alone.
        return engine
    gains = engine.gains
    # A graph's `gain` may be an attribute of the user's own, which must stay.
    has_room = engine.model.gain is None or engine.model.gain is gains.parameters
    scalar = np.flatnonzero(sequences[0].widths == 0)
    tied = scalar[gains.takers[scalar]]
    # Integrating for a mean that an emission does not give can take longer than the fit.
    if not len(scalar) or not all(map(traits.has_mean, engine.model.emissions)):
        return engine
    chosen, most_rows = _sample(sequences)
    length = None
    if learns_dependence and has_room and len(tied):
        length = _window_length([sequences[number] for number in chosen])
        if gains.memory is not None:
            # A memory is slow to run. It follows the level, so the latest rows speak for all.
            most_rows = min(most_rows, _MOST_WINDOWS * length)
        most_rows = max(most_rows, 4 * length)
    try:
        # The fit has already warned of whatever is odd about these rows.
        with warnings.catch_warnings(action="ignore", category=UserWarning), listening(silent):
            filtering = _filtering(engine)
            hindcasts = [
                _hindcast(filtering, sequences[number], training[number], most_rows, length)
                for number in chosen
            ]
    except FGFilterError:
        # The fit stands even if, say, a value that it left out is impossible under it.
        return engine
    values, means, one_step, ahead = map(np.concatenate, zip(*hindcasts, strict=True))
    names = [gains.factors[factor] for factor in scalar.tolist()]
    discrete = engine.emissions.discrete[scalar]
    _warn_of_imbalance(names, values[:, scalar], means[:, scalar], discrete)
    if not len(ahead):
        return engine
    names = [gains.factors[factor] for factor in tied.tolist()]
    copulas = (learn_copula(np.nan_to_num(errors[..., tied])) for errors in (one_step, ahead))
    return engine.with_gain(gains.parameters._with(dependence=Dependence(names, *copulas)))


def calibrated(engine: Engine, training: Sequence[Observations]) -> Engine:
    """Scale a new memory, so that the model's predictions are on the whole at the blend's level.

    The likelihood weighs quiet rows as much as busy ones. So a few counts where almost none were
    expected can raise a rate, or teach a chain to stay high, and with it every large forecast.
    """
    gain = engine.gains.parameters
    memory = gain._memory
    if not (memory and isinstance(memory.forecaster, Blend)):
        return engine
    factors = names_index(engine.model.factors).get_indexer(names_index(memory.factors))
    chosen, most_rows = _sample(training)
    if not all(map(traits.has_mean, engine.model.emissions)):
        most_rows = max(most_rows // _INTEGRATION, 2 * int(memory.forecaster.horizons[-1]))
    filtering = _filtering(engine)
    horizons = memory.forecaster.horizons
    squares = np.zeros((len(horizons), len(factors)))
    products = np.zeros(squares.shape)
    for number in chosen:
        rows = _latest(training[number], most_rows)
        assert rows.gains is not None
        blend = rows.gains[:, factors] * memory.typical * memory.unit
        # With every second cycle hidden, one pass predicts rows at each gap up to a cycle.
        gaps = np.maximum(np.arange(len(rows)) % (2 * horizons[-1]) - horizons[-1] + 1, 0)
        gappy = replace(rows, values=np.where(gaps[:, None] > 0, np.nan, rows.values))
        with listening(silent):
            one_step = _means(filtering, rows)[:, factors]
            further = _means(filtering, gappy)[:, factors]
        squares[0] += (blend**2).sum(axis=0)
        products[0] += (blend * one_step).sum(axis=0)
        for band in range(1, len(horizons)):
            inside = horizons.searchsorted(gaps) == band
            squares[band] += (blend[inside] ** 2).sum(axis=0)
            products[band] += (blend[inside] * further[inside]).sum(axis=0)
    scale = np.divide(squares, products, out=np.ones(squares.shape), where=products > 1e-100)
    scale[-1] = scale[-2]  # The last band holds one gap alone, and so few rows.
    memory = replace(memory, forecaster=replace(memory.forecaster, scale=scale))
    return engine.with_gain(gain._with(memory=memory))


def _sample(sequences: Sequence[Observations]) -> tuple[list[int], int]:
    """Return the numbers of the sequences to predict, and the most rows to take from each."""
    count = min(len(sequences), _MOST_SEQUENCES)
    chosen = np.linspace(0, len(sequences) - 1, count).astype(int).tolist()
    return chosen, max(_MOST_CELLS // (count * len(sequences[0].factors)), 1)


def _latest(rows: Observations, count: int) -> Observations:
    """Return the last rows of a sequence, fetched if they are on a cluster."""
    rows = rows.rows(slice(max(len(rows) - count, 0), None))
    gains = None if rows.gains is None else np.asarray(rows.gains)
    return replace(rows, values=np.asarray(rows.values), gains=gains)


def _means(engine: Engine, rows: Observations) -> np.ndarray:
    """Return the prediction (T, F) of each row from those before it."""
    predicted = engine.start().predict(rows, rows, 1, silent).summary(None)
    return predicted.values[:, predicted.starts[:-1]]


def _filtering(engine: Engine) -> Engine:
    """Return the engine with a method that can predict."""
    if engine.filters or isinstance(engine, Refined):
        return engine
    model = replace(engine.model, emissions=engine.emissions.each())
    return make_engine(model, 0, None, "graph", BUDGET, engine.workers)


def _window_length(sequences: Sequence[Observations]) -> int:
    """Return how far ahead to forecast: a day, but at most a quarter of the longest sequence."""
    longest = max(sequences, key=len)
    times = times_of(longest.index)
    step = None if times is None or times.hasnans else commonest_step([times])
    day = 0 if step is None else round(DAY / step)
    return max(min(max(day, _SHORTEST_WINDOW), len(longest) // 4), 1)


def _hindcast(
    engine: Engine, rows: Observations, training: Observations, most_rows: int, length: int | None
) -> Hindcast:
    """Predict the latest rows of a sequence, with every second window of `length` rows hidden.

    A hidden window is forecast from its origin, and the others row by row, so one pass gives both.
    """
    rows = _latest(rows, most_rows)
    values = _latest(training, most_rows).values[:, training.starts[:-1]]

    # The pairs of windows are counted back from the last row, which is where forecasts will start.
    length = length or 0
    pairs = len(rows) // (2 * length) if length else 0
    windows = np.arange(len(rows) - 2 * pairs * length, len(rows)).reshape(pairs, 2, length)
    shown = windows[:, 0]
    hidden = windows[:, 1]
    is_hidden = np.zeros((len(rows), 1), dtype=bool)
    is_hidden[hidden] = True

    given = engine.gains.apply(replace(rows, values=np.where(is_hidden, np.nan, rows.values)))
    means = _means(engine, given)
    errors = values - means
    return Hindcast(np.where(is_hidden, np.nan, values), means, errors[shown], errors[hidden])


def _warn_of_imbalance(
    names: Sequence[object], values: np.ndarray, means: np.ndarray, discrete: np.ndarray
) -> None:
    """Warn of the factors whose sums differ by much, and by more than chance explains."""
    seen = ~np.isnan(values)
    values = np.where(seen, values, 0.0)
    means = np.where(seen, means, 0.0)
    gaps = np.abs((values - means).sum(axis=0))
    sizes = np.maximum(np.abs(values).sum(axis=0), np.abs(means).sum(axis=0))
    suspects = [
        factor
        for factor in np.flatnonzero(gaps > _TOLERATED * sizes).tolist()
        if _is_biased(
            values[seen[:, factor], factor],
            means[seen[:, factor], factor],
            discrete[factor],
            _FALSE_ALARMS / len(names),
        )
    ]
    if not suspects:
        return
    suspects.sort(key=lambda factor: -gaps[factor] / sizes[factor])
    sums = [
        f"{names[factor]!r} ({_sum_of(means[:, factor])} against {_sum_of(values[:, factor])})"
        for factor in suspects[:3]
    ]
    more = f" and {len(suspects) - 3} more" if len(suspects) > 3 else ""
    warn(
        "In the training rows that were checked, the predictions do not add up to the values of "
        f"factor {', '.join(sums)}{more}, so its forecasts will be off too. Look for wrong values "
        "there, for a parameter that is `fixed` or tied, or for a fit that stopped early."
    )


def _sum_of(values: np.ndarray) -> str:
    total = values.sum()
    return f"{total:,.0f}" if abs(total) >= 100 else f"{total:.3g}"


def _is_biased(values: np.ndarray, means: np.ndarray, discrete: bool, chance: float) -> bool:
    """Whether Student's test on blocks of rows rejects that the errors have a mean of 0."""
    blocks = min(_BLOCKS, len(values) // 2)
    if blocks < 2:
        return False
    sums = np.array([block.sum() for block in np.array_split(values - means, blocks)])
    variance = blocks * sums.var(ddof=1)
    if discrete:
        # Rare counts may show no scatter at all, but they have at least Poisson's.
        variance = max(variance, means.sum())
    bias = abs(sums.sum())
    # Student's limit lies beyond the normal one, so most fits need not wait for SciPy to load.
    if bias <= -NormalDist().inv_cdf(chance / 2) * np.sqrt(variance):
        return False
    from scipy.special import stdtrit

    return bool(bias > -stdtrit(blocks - 1, chance / 2) * np.sqrt(variance))
