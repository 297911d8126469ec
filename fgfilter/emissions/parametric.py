"""The base of a built-in emission that needs to give no more than its log-likelihood."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import fields
from typing import Any, ClassVar, Self

import numpy as np

from .called.family import CalledFamily
from .families.learnable import Learnable, newton_m_step
from .values import ValueEmission, forget_cached


class Parametric(ValueEmission):
    """An emission whose start, restarts and M-step are numerical, unless it defines its own.

    A subclass is a dataclass (frozen, with ``eq=False``) that defines `_bounds` and ``__call__``.
    Its fields that have no bounds are settings, which learning leaves alone.
    """

    _bounds: ClassVar[Mapping[str, tuple[float | None, float | None]]]
    """The limits of each parameter, with None for no limit. A parameter may be an array."""

    def __post_init__(self) -> None:
        # A Learnable checks that its values are finite and in bounds, and keeps read-only copies.
        vars(self).update(self._learnable().parameters)

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._bounds}

    def start(self, y: np.ndarray, *x: Any, gain: Any = 1.0) -> Self:
        return self._with(self._learnable().start(y, *x, gain=gain).parameters)

    def randomise(self, rng: np.random.Generator, fixed: Set[str]) -> Self:
        return self._with(self._learnable().randomise(rng, fixed).parameters)

    def statistics(self, y: np.ndarray, weights: np.ndarray, *x: Any, gain: Any = 1.0) -> Any:
        return self._learnable().statistics(y, weights, *x, gain=gain)

    def update(self, statistics: Any, fixed: Set[str], prior: float) -> Self:
        return self._with(self._learnable().update(statistics, fixed, prior).parameters)

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def _adopt(self, tied: Self) -> Self:
        return self._with(tied.parameters)

    def _with(self, values: Mapping[str, Any]) -> Self:
        """Return the emission with other parameters, which are known to be valid."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **values)
        forget_cached(changed)
        return changed

    def _learnable(self) -> Learnable:
        """Return the same law as a function of its parameters."""

        def log_likelihood(y: Any, *x: Any, gain: Any, **values: Any) -> Any:
            trial = self._with(values)
            if gained := trial._with_gain("__call__", len(x)):
                return gained(y, *x, gain=gain)
            return trial(y, *x)

        return Learnable(log_likelihood, self._bounds, **self.parameters)


class ParametricFamily(CalledFamily):
    """Makes the numerical M-steps of many `Parametric` emissions by Newton's method, in step."""

    def form(self, emission: Parametric) -> Hashable:
        return tuple(map(np.shape, emission.parameters.values()))

    def joint_m_step(
        self, emissions: Sequence[Parametric], parts: Sequence[Sequence[Any]], fixed: Set[str]
    ) -> Sequence[Parametric | None]:
        if type(emissions[0]).update is not Parametric.update:
            return [None] * len(emissions)  # It brings an M-step of its own.
        results = newton_m_step([emission._learnable() for emission in emissions], parts, fixed)
        return [
            None if result is None else emission._with(result.parameters)
            for emission, result in zip(emissions, results, strict=True)
        ]
