"""The emissions of a whole model."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observations import Observations, column_starts
from ..data.regressors import Terms
from ..errors import ModelError
from ..gain.season import Season
from ..graphs.model import Model
from ..runtime.coding import logarithms
from ..tying import Sharing
from .called.family import CalledFamily
from .family import Family, Level, Notes, Piece, Predictive, Ratios
from .registry import REGISTRY
from .regression.family import RegressionFamily
from .traits import AnyEmission


class Emissions:
    """Every factor of a model, in a family for each built-in emission and one for users' own.

    A method that has the name of one of `Family` does that for all the families.

    Attributes
    ----------
    factors : the names of the factors.
    families : each factor is in one of these, which depends only on the class of its emission.
    summed : whether each factor's table is indexed by the sum of its state indices.
    """

    def __init__(self, model: Model) -> None:
        self.factors = model.factors
        self.families = _families(model)
        summed = np.zeros(len(self.factors), dtype=bool)
        for family in self.families:
            summed[family.factors] = family.summed
        self.summed = tuple(summed.tolist())

    def with_families(self, families: Iterable[Family]) -> Emissions:
        """Return the emissions with other parameters."""
        changed = copy.copy(self)
        changed.families = list(families)
        return changed

    def lay_out(self, table_starts: np.ndarray) -> None:
        """Tell the families where each factor's cells lie in a row of tables."""
        for family in self.families:
            family.lay_out(table_starts)

    def require_parameters(self) -> None:
        """Raise if a parameter is still None, and warn of an explosive autoregression."""
        for family in self.families:
            if (unset := family.unset()) is not None:
                factor, parameter = unset
                raise ModelError(
                    f"The {parameter} of the emission of factor {self.factors[factor]!r} is None. "
                    "Give it a value, or learn it with fit and use the model that fit returns."
                )
        if self.regression_family is not None:
            self.regression_family.warn_of_explosion()

    @property
    def regression_family(self) -> RegressionFamily | None:
        """The family of the factors that regress on lags or covariates, if there are any."""
        return next((f for f in self.families if isinstance(f, RegressionFamily)), None)

    @property
    def takers(self) -> np.ndarray:
        """Whether each factor's emission takes a gain."""
        return np.array(self._by_factor(lambda family: family.takers()), bool)

    @property
    def discrete(self) -> np.ndarray:
        """Whether each factor observes whole numbers."""
        return np.array(self._by_factor(lambda family: family.discrete()), bool)

    def seasons(self) -> list[Season | None]:
        """Return the season that each factor's emission holds, or None."""
        return self._by_factor(lambda family: family.seasons())

    def terms(self) -> dict[int, Terms]:
        """Return the lags and covariates of each factor that regresses."""
        return self.regression_family.terms() if self.regression_family else {}

    def with_seasons(self, seasons: Mapping[int, Season | None]) -> Emissions:
        """Return the emissions with these factors' seasons replaced, in those that hold one."""
        return self.with_families(family.with_seasons(seasons) for family in self.families)

    def each(self) -> list[AnyEmission]:
        """Return each factor's emission."""
        return self._by_factor(lambda family: family.emissions())

    def _by_factor(self, ask: Callable[[Family], Sequence[Any]]) -> list[Any]:
        """Put what the families say of their factors in the factors' order."""
        if len(self.families) == 1:
            return list(ask(self.families[0]))
        answers: dict[int, Any] = {}
        for family in self.families:
            answers.update(zip(family.factors.tolist(), ask(family), strict=True))
        return [answers[factor] for factor in range(len(answers))]

    def pools(self) -> list[Family]:
        """Return the families, with those that are `interleaved` joined into one at the end.

        Random numbers are drawn pool by pool, and seasons are estimated pool by pool. So giving an
        emission a faster family does not change what a seed gives.
        """
        apart: list[Family] = []
        interleaved: list[CalledFamily] = []
        for family in self.families:
            if isinstance(family, CalledFamily) and family.interleaved:
                interleaved.append(family)
            else:
                apart.append(family)
        if len(interleaved) > 1:
            return [*apart, CalledFamily.joined(interleaved)]
        return [*apart, *interleaved]

    def check(self, rows: Observations) -> None:
        """Raise if an emission cannot have a value, and blank the vectors that it cannot use."""
        for family in self.families:
            family.check(rows)

    def log_likelihood(self, rows: Observations, tables: np.ndarray) -> None:
        """Write the log-likelihood tables (T, cells), with 0 where a value is missing."""
        for family in self.families:
            family.log_likelihood(rows, tables)

    def _predictive(self, rows: Observations, laws: np.ndarray) -> Iterator[Predictive]:
        for family in self.families:
            yield from family.predictive(rows, laws)

    def means(self, rows: Observations, laws: np.ndarray) -> Observations:
        """Return the mean of each observation under a law over its table."""
        return assemble(rows, [(law.factors, law.mean()) for law in self._predictive(rows, laws)])

    def quantiles(self, rows: Observations, laws: np.ndarray, level: Level) -> Observations:
        """Return a quantile of each observation under a law over its table."""
        pieces = []
        for law in self._predictive(rows, laws):
            if level == "cdf":
                pieces.append((law.factors, law.cdf(rows.of(law.factors))))
            else:
                pieces.append((law.factors, law.quantile(level)))
        return assemble(rows, pieces)

    def log_scores(self, rows: Observations, laws: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return the log density (T, F) of each observation under a law over its table."""
        tables = np.empty(laws.shape)
        for family in self.families:
            family.predictive_log_likelihood(rows, tables)
        return np.logaddexp.reduceat(tables + logarithms(laws), starts[:-1], axis=1)

    def sample(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Observations:
        """Draw observations given state indices (n T, M): n paths over the rows, end to end."""
        pieces = [piece for pool in self.pools() for piece in pool.sample(rows, states, rng)]
        return assemble(rows, pieces)

    def started(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Emissions:
        """Return the emissions with every parameter that was None guessed from the data."""
        return self.with_families(
            family.started(sequences, sharing, gains) for family in self.families
        )

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Emissions:
        """Return the emissions with their free parameters moved at random, for a restart."""
        moved: dict[int, Family] = {}
        for pool in self.pools():
            pool_moved = pool.randomised(sharing, rng)
            moved.update(dict.fromkeys(pool.factors.tolist(), pool_moved))
        return self.with_families(
            family.taken_from(moved[family.factors[0]]) for family in self.families
        )

    def sufficient_statistics(self, rows: Observations, laws: np.ndarray) -> list[np.ndarray]:
        """Return each family's statistics, given the posterior over each table."""
        return [family.sufficient_statistics(rows, laws) for family in self.families]

    def m_step(self, statistics: Sequence[np.ndarray], sharing: Sharing) -> Emissions:
        """Return the emissions with the free parameters that best explain the statistics."""
        pairs = zip(self.families, statistics, strict=True)
        return self.with_families(family.m_step(totals, sharing) for family, totals in pairs)

    def extrapolated(self, before: Emissions, ratios: Ratios, sharing: Sharing) -> Emissions:
        """Return the emissions moved further along the step of EM that began at `before`."""
        pairs = zip(before.families, self.families, strict=True)
        return self.with_families(new.extrapolated(old, ratios, sharing) for old, new in pairs)

    def degrees_of_freedom(self, sharing: Sharing) -> int:
        """Return how many free numbers learning chooses, with tied ones counted once."""
        return sum(family.degrees_of_freedom(sharing) for family in self.families)

    def warn_of_collapse(self) -> None:
        """Warn of the parameters that the last M-step held at a floor."""
        for family in self.families:
            family.warn_of_collapse()


def _families(model: Model) -> list[Family]:
    """Sort a model's factors into the families that the registry names."""
    served = {entry.emission: entry.family for entry in REGISTRY.values()}
    by_class: defaultdict[type, list[int]] = defaultdict(list)
    for factor, emission_class in enumerate(map(type, model.emissions)):
        by_class[emission_class].append(factor)
    notes = Notes()
    families: list[Family] = []
    users: list[int] = []
    for emission_class, factors in by_class.items():
        if emission_class in served:
            families.append(served[emission_class](model, factors, notes))
        else:
            users += factors
    if users:
        families.append(CalledFamily(model, sorted(users), notes))
    return families


def assemble(rows: Observations, pieces: Sequence[Piece]) -> Observations:
    """Return rows whose values are those of some pieces, which cover every factor."""
    widths = np.zeros(len(rows.factors), dtype=np.int64)
    for factors, part in pieces:
        widths[factors] = part.shape[2] if part.ndim == 3 else 0
    starts = column_starts(widths)
    values = np.empty((len(pieces[0][1]) if pieces else len(rows), starts[-1]))
    for factors, part in pieces:
        columns = starts[factors]
        if part.ndim == 3:
            columns = columns[:, None] + np.arange(part.shape[2])
        values[:, columns] = part
    return replace(rows, values=values, widths=widths, starts=starts)


def pieces_of(
    rows: Observations, numbers: np.ndarray, chosen: np.ndarray | bool = True
) -> list[Piece]:
    """Return the values of the `chosen` factors of some rows, as pieces with other `numbers`."""
    groups = (np.flatnonzero(chosen & (rows.widths == width)) for width in np.unique(rows.widths))
    return [(numbers[factors], rows.of(factors)) for factors in groups if len(factors)]
