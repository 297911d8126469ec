"""The mean, distribution function and draws of an emission that gives only its log-density."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from numbers import Real

import numpy as np

from ...errors import ModelError
from ..calls import NO_GAIN, Tabulator
from .quadrature import Curve, Support, integrate, integrate_with_masses, point_masses, scan

_REALS = Support("all numbers", False, -np.inf, np.inf)
_POSITIVE = Support("numbers from 0 up", False, 0.0, np.inf)
_COUNTS = Support("counts", True, 0.0, 2.0**52)
_INTEGERS = Support("whole numbers", True, -(2.0**52), 2.0**52)
_BINARY = Support("0 and 1", True, 0.0, 1.0)

_SMALL = np.arange(65.0)
"""The small counts, at which every density is evaluated."""
_MASS_PLACES = np.arange(-100.0, 1001.0)
"""Where a density is searched for point masses, such as exact zeros or a limit of detection."""
_MOST_EXACT_GAINS = 64
_GAIN_STEP = 1.02
"""Past so many distinct gains, laws are interpolated between gains that are powers of this."""

OWN_METHODS = "subclass fg.Emission and define `mean`, `cdf` and `sample`"


class NotDerivableError(ModelError):
    """What was asked of an emission cannot be derived from its log-density."""


class _Density:
    """The log-density of a scalar observation in one cell of a factor's table."""

    def __init__(self, tabulator: Tabulator, cell: tuple[int, ...]) -> None:
        grids = [grid[at : at + 1] for grid, at in zip(tabulator.grids, cell, strict=True)]
        self.states = [grid.tolist()[0] for grid in grids]
        self.failure: Exception | None = None
        self._tabulator = Tabulator(tabulator.emission, grids, tabulator.factor)
        self._broadcasts = self._tabulator.whole(np.append(_SMALL, _SMALL + 0.5)) is not None

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """Return -inf wherever the formula is not defined, as well as where it says so."""
        logs = self._tabulator.whole(y, probe=False) if self._broadcasts else None
        if logs is None:
            with np.errstate(all="ignore"):
                logs = np.array([self._single(y, row) for row in range(len(y))])
        return np.where(logs < np.inf, logs, -np.inf).ravel()

    def looks_whole(self) -> bool:
        """Whether the formula treats whole numbers as special.

        Totals cannot tell: a wide density also sums to 1 over the whole numbers, and the formula
        for a large count also integrates to 1.
        """
        y = np.append([-2.0, -1.0], np.unique(np.append(_SMALL, np.round(np.logspace(2, 9, 29)))))
        on, off = self(np.append(y, y + 0.25)).reshape(2, -1)
        gaps = np.isfinite(on).any() and np.isinf(off).all()
        factorial_poles = np.isinf(on[:2]).all() and np.isfinite(off[:2]).all()
        jumps = np.abs(np.diff(on[np.isfinite(on) & (y >= 0) & (y <= _SMALL[-1])]))
        steps = (on[2:] == off[2:]).all() and (jumps > 1e-6).any()
        return bool(gaps or factorial_poles or steps)

    def curve(self, support: Support, thorough: bool) -> Curve:
        """Integrate. If `thorough`, look harder for any mass that is missing."""
        add_up = partial(integrate, self, support)
        if support.masses:
            places = point_masses(self, support, _MASS_PLACES[support.low <= _MASS_PLACES])
            add_up = partial(integrate_with_masses, self, support, places=places)
        curve = add_up(np.append(scan(np.zeros(1), 8), _SMALL))
        for per_decade in (30, 1000, 30_000)[: 3 if self._broadcasts else 1]:
            if not thorough or curve.total > 1 or _is_one(curve, support):
                break
            numbers = np.array([x for x in self.states if isinstance(x, Real)], dtype=float)
            centres = np.unique(
                [*numbers, numbers.sum(), *curve.knots[len(curve.knots) // 2 :][:1]]
            )
            points = [scan(np.zeros(1), per_decade), scan(centres, 30), curve.knots, _SMALL]
            curve = add_up(np.concatenate(points))
        return curve

    def _single(self, y: np.ndarray, row: int) -> float:
        try:
            return self._tabulator.cell(y, (row, *[0] * len(self.states)))
        except Exception as error:
            self.failure = error
            return -np.inf


class _LawAtGain:
    """The law of a scalar observation in each cell of a table, at one gain.

    Attributes
    ----------
    discrete : whether the observations were found to be whole numbers.
    smooth : whether no value has a probability of its own.
    centres : the mean in each cell, or 0 where there is none.
    """

    def __init__(self, tabulator: Tabulator, gain: float) -> None:
        emission = tabulator.emission
        grids = tabulator.grids
        if tabulator.gained is not None:
            emission = partial(tabulator.gained, gain=NO_GAIN if gain == 1 else np.float64(gain))
        discrete = getattr(tabulator.emission, "discrete", False)
        tabulator = Tabulator(emission, grids, tabulator.factor)
        self._factor = tabulator.factor
        self._shape = tabulator.shape
        self._densities = [_Density(tabulator, cell) for cell in np.ndindex(*self._shape)]
        support, self._curves = self._settle(discrete)
        self.discrete = support.whole
        self.smooth = not (support.whole or support.masses)
        self._means = np.array([curve.mean for curve in self._curves])
        self.centres = np.nan_to_num(self._means)

    def mean(self) -> np.ndarray:
        """Return the mean in each cell."""
        if np.isnan(means := self._means).any():
            states = self._densities[int(np.isnan(means).argmax())].states
            raise NotDerivableError(
                f"The emission of factor {self._factor!r} has tails too heavy to have a mean, for "
                f"states {states}. A forecast's `log_score`, `cdf` and `sample` need none. For "
                "the rest, use fg.StateDistribution or a law with lighter tails."
            )
        return means

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probability of `y` (rows, cells) or less."""
        pairs = zip((np.floor(y) if self.discrete else y).T, self._curves, strict=True)
        return np.column_stack([np.interp(column, c.knots, c.cumulative) for column, c in pairs])

    def inverse(self, levels: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Invert the distribution function, as if it were continuous."""
        values = np.empty(cells.shape)
        for cell in np.unique(cells).tolist():
            curve = self._curves[cell]
            here = cells == cell
            values[here] = np.interp(levels[here], curve.cumulative, curve.knots)
        return values

    def _settle(self, discrete: bool) -> tuple[Support, list[Curve]]:
        """Return the first support on which every cell's density adds up to 1."""
        # Formulas often leave their support unsaid, as those of waiting times and coins do.
        supports = [_REALS, _COUNTS, _POSITIVE, _BINARY]
        if discrete or any(density.looks_whole() for density in self._densities):
            supports = [_COUNTS, _INTEGERS, _BINARY, *([] if discrete else [_REALS])]
        if not discrete:
            supports += [support._replace(masses=True) for support in (_REALS, _POSITIVE)]
        attempts = [(support, False) for support in supports] + [(supports[0], True)]
        for support, thorough in attempts:
            curves = list(self._until_wrong(support, thorough))
            if _is_one(curves[-1], support):
                return support, curves
        raise self._refusal(self._densities[len(curves) - 1], support, curves[-1].total)

    def _until_wrong(self, support: Support, thorough: bool) -> Iterator[Curve]:
        for density in self._densities:
            yield (curve := density.curve(support, thorough))
            if not _is_one(curve, support):
                return

    def _refusal(self, density: _Density, support: Support, total: float) -> ModelError:
        amount = f"{total:.6g}" if total < 1e3 else "over 1,000"
        cause = f"its density over {support.words} adds up to {amount}, not 1"
        advice = "Return a log-density with its constants, and -inf outside its support, or"
        if total == 0 and density.failure is not None:
            cause = f"it fails when y is one number ({density.failure!r})"
            advice = "If y is a vector,"
        elif total == 0:
            cause = "no value of y was found that it makes possible"
            advice = "If its support is very narrow,"
        return NotDerivableError(
            f"The emission of factor {self._factor!r} cannot be simulated or forecast: for states "
            f"{density.states}, {cause}. {advice} {OWN_METHODS}."
        )


class NumericalLaw:
    """Stands in for an emission's `mean`, `cdf` and `sample`. Methods take states' positions.

    Attributes
    ----------
    discrete : whether the observations were found to be whole numbers, in the latest call.
    """

    def __init__(self, tabulator: Tabulator) -> None:
        self._tabulator = tabulator
        self._shape = tabulator.shape
        self.discrete = False
        self._at: Callable[[float], _LawAtGain] = lru_cache(1024)(partial(_LawAtGain, tabulator))

    def __reduce__(self) -> tuple[type, tuple[Tabulator]]:
        return NumericalLaw, (self._tabulator,)

    def mean(self, *at: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """Return the mean in every cell, for each gain."""
        means = np.zeros((gain.size, math.prod(self._shape)))
        for law, rows, shares in self._laws(gain.ravel()):
            means[rows] += shares[:, None] * law.mean()
        return means.reshape(-1, *self._shape)

    def cdf(self, y: np.ndarray, *at: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """Return the probability of `y`, (rows, 1, ..., 1), or less in every cell."""
        laws = list(self._laws(np.broadcast_to(gain, y.shape).ravel()))
        centres, below = np.zeros((2, len(y), math.prod(self._shape)))
        for law, rows, shares in laws:
            centres[rows] += shares[:, None] * law.centres
        for law, rows, shares in laws:
            # Moved onto the mean between them, two narrow laws mix into one that is no wider.
            shift = (centres[rows] - law.centres) * law.smooth
            below[rows] += shares[:, None] * law.cdf(y.reshape(-1, 1)[rows] - shift)
        return below.reshape(len(y), *self._shape)

    def sample(self, rng: np.random.Generator, *at: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """Draw by inverting the distribution function."""
        cells = np.ravel_multi_index(at, self._shape)
        levels = rng.random(cells.size)
        draws = np.zeros(cells.size)
        for law, rows, shares in self._laws(np.broadcast_to(gain, cells.shape).ravel()):
            draws[rows] += shares * law.inverse(levels[rows], cells.ravel()[rows])
        return (np.ceil(draws) + 0.0 if self.discrete else draws).reshape(cells.shape)

    def _laws(self, gains: np.ndarray) -> Iterator[tuple[_LawAtGain, np.ndarray, np.ndarray]]:
        """Yield laws, each with the rows that it has a share in and those shares."""
        nodes = gains
        rows = np.arange(len(gains))
        shares = np.ones(len(gains))
        if len(np.unique(gains)) > _MOST_EXACT_GAINS:
            size = np.where(gains == 0, 1.0, np.abs(gains))
            power = np.floor(np.log(size) / np.log(_GAIN_STEP))
            low, high = _GAIN_STEP**power, _GAIN_STEP ** (power + 1)
            upper = (size - low) / (high - low)
            nodes = (np.sign(gains) * [low, high]).ravel()
            rows = np.tile(rows, 2)
            shares = np.append(1 - upper, upper)
            # A gain of 0 would otherwise be listed twice under the same law.
            nodes = nodes[shares > 0]
            rows = rows[shares > 0]
            shares = shares[shares > 0]
        order = np.argsort(nodes, kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(nodes[order])) + 1):
            law = self._at(float(nodes[part[0]]))
            self.discrete = law.discrete
            yield law, rows[part], shares[part]


def _is_one(curve: Curve, support: Support) -> bool:
    return abs(curve.total - 1) < (1e-5 if support.whole else 1e-3)
