"""The parts of the gain that belong to a whole model, and not to one emission."""

from __future__ import annotations

import copy
import datetime as dt
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.observations import names_index
from ..errors import ModelError, described, listing
from ..pickling import Versioned
from .dependence import Dependence
from .holiday_effects import HolidayEffects
from .holidays import Holidays, read_holidays
from .memory.memory import Memory
from .season import Season
from .stored import same_data

_LEARNT: dict[str, Any] = {
    "memory": Memory,
    "dependence": Dependence,
    "holiday_effects": HolidayEffects,
}
"""The parts that only `fit` sets, by their stored names. Each has `as_data` and `from_data`."""


class Gain(Versioned):
    """What multiplies the mean of a model's emissions, beside the seasons that they hold.

    `fit` makes one, and keeps it as ``G.graph["gain"]``. Set one there yourself to simulate from
    known effects. It never changes, and its attributes give copies.

    Parameters
    ----------
    coefficients : DataFrame, Series or dict, optional
        A row per factor and a column per covariate, or one number per covariate for every factor. A
        covariate x multiplies the mean by ``exp(coefficient * (x - reference))``. A factor with no
        row is not affected.
    reference : dict or Series, optional
        The value of each covariate at which it has no effect: by default 0, and after `fit` its
        mean in the training data.
    holidays : str, holidays.HolidayBase or iterable of dates, optional
        A country code such as "CN" or "GB-ENG", a calendar of the holidays package, or dates. A
        weekly season treats a holiday as the country's day of rest, and a listed date as a Sunday.
    seasons : dict, optional
        A `Season` by the name of a factor, for an emission that takes the gain but has no `season`
        of its own, such as a function.

    Attributes
    ----------
    coefficients, reference, holidays, seasons
        The arguments.
    exposure, memory : bool
        Whether the gain has these parts, which only `fit` sets.

    Raises
    ------
    ModelError
        If a number is not finite, a reference has no coefficient, or a holiday or season is not
        valid.

    See Also
    --------
    fgfilter.fit : Learns each part of the gain.
    fgfilter.Season : A periodic multiplier.
    fgfilter.Logit : Covariates that move the transitions.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(2), fg.Poisson(5.0), states=[1], transition=[[1]])
    >>> G.graph["gain"] = fg.Gain({"rain": -0.5})
    >>> fg.predict(G, [9, 5], covariates={"rain": [0, 1]}).mean["0--1"].round(2).tolist()
    [10.0, 6.07]
    """

    def __init__(
        self,
        coefficients: Any = None,
        reference: Any = None,
        holidays: Any = None,
        seasons: Mapping[Any, Season] | None = None,
    ) -> None:
        self._coefficients = _finite({} if coefficients is None else coefficients, "coefficients")
        names = self._coefficients.axes[-1]
        given = _finite({} if reference is None else reference, "reference")
        if given.ndim != 1 or not given.index.isin(names).all():
            raise ModelError(
                "The reference of a Gain must give a number for covariates that have coefficients: "
                f"{listing(names) or 'none'}."
            )
        self._reference = given.reindex(names, fill_value=0.0)
        self._holidays = None if holidays is None else read_holidays(holidays)
        seasons = {} if seasons is None else seasons
        if not (
            isinstance(seasons, Mapping) and all(isinstance(s, Season) for s in seasons.values())
        ):
            raise ModelError(
                "The seasons of a Gain must be a dict with a Season for each of some factors, not "
                f"{described(seasons)}."
            )
        self._seasons = dict(seasons)
        self._exposure = False
        self._memory: Memory | None = None
        self._dependence: Dependence | None = None
        self._holiday_effects: HolidayEffects | None = None

    @property
    def coefficients(self) -> pd.DataFrame | pd.Series:
        """The change in the log of the mean for one unit of each covariate.

        Returns
        -------
        DataFrame or Series
            A row per factor and a column per covariate, or a Series that serves every factor.
        """
        return self._coefficients.copy()

    @property
    def reference(self) -> pd.Series:
        """The value of each covariate at which it has no effect.

        Returns
        -------
        Series
            Indexed by covariate.
        """
        return self._reference.copy()

    @property
    def holidays(self) -> str | tuple[dt.date, ...] | None:
        """The days that a weekly season treats as days of rest.

        Returns
        -------
        str, tuple of datetime.date or None
            A country code, dates in order, or None if there are none. A calendar gives its
            country's code if that says the same, and else its dates in every year.
        """
        return None if self._holidays is None else self._holidays.listed

    @property
    def seasons(self) -> dict[Hashable, Season]:
        """The seasons of the emissions that hold none of their own.

        Returns
        -------
        dict
            A `Season` by the name of a factor.
        """
        return dict(self._seasons)

    @property
    def exposure(self) -> bool:
        """Whether the model was fitted with an exposure.

        Returns
        -------
        bool
            If True, every call needs one.
        """
        return self._exposure

    @property
    def memory(self) -> bool:
        """Whether the gain follows earlier observations.

        Returns
        -------
        bool
            True after ``fit(memory=True)``.
        """
        return self._memory is not None

    def __repr__(self) -> str:
        parts = [f"covariates {listing(self._reference.index)}"] * bool(len(self._reference))
        parts += [
            name for name in ("seasons", "holidays", "exposure", "memory") if getattr(self, name)
        ]
        return f"<Gain with {', '.join(parts) or 'no parts'}>"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Gain)
            and self._coefficients.equals(other._coefficients)
            and self._reference.equals(other._reference)
            and (self._holidays, self._exposure) == (other._holidays, other._exposure)
            and self._seasons == other._seasons
            and same_data(self._learnt_as_data(), other._learnt_as_data())
        )

    def __hash__(self) -> int:
        return hash((self._holidays, self._exposure))

    def __getstate__(self) -> dict[str, Any]:
        stored = self._learnt_as_data()
        learnt = {f"_{name}": stored.get(name) for name in _LEARNT}
        return (
            vars(self) | learnt | {"_holidays": self.holidays, "_calendar": self._calendar_data()}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._holidays = Holidays.from_data(state["_holidays"], vars(self).pop("_calendar", None))
        self._set_learnt({name: state.get(f"_{name}") for name in _LEARNT})

    def _with(self, **parts: Any) -> Gain:
        """Return a copy with other parts, each named without its underscore: `memory=None`."""
        gain = copy.copy(self)
        vars(gain).update({f"_{name}": part for name, part in parts.items()})
        return gain

    def _inheriting(self, old: Gain) -> Gain:
        """Return the gain with those parts of another that only `fit` sets."""
        learnt = {name: getattr(old, f"_{name}") for name in _LEARNT}
        return self._with(exposure=old.exposure, **learnt)

    def _calendar_data(self) -> dict[str, Any] | None:
        """Return what the gain knows of its days off beyond `holidays`, as plain data."""
        return None if self._holidays is None else self._holidays.as_data()

    def _learnt_as_data(self) -> dict[str, dict[str, Any]]:
        """Return each learnt part that the gain has, as plain data."""
        parts = {name: getattr(self, f"_{name}") for name in _LEARNT}
        return {name: part.as_data() for name, part in parts.items() if part is not None}

    def _set_learnt(self, stored: Mapping[str, Any]) -> None:
        """Give a new gain the learnt parts that `_learnt_as_data` described."""
        for name, kind in _LEARNT.items():
            data = stored.get(name)
            setattr(self, f"_{name}", None if data is None else kind.from_data(data))

    def _table(self, factors: Sequence[Hashable]) -> np.ndarray:
        """Return the coefficients (F, C). A factor that has none is not affected."""
        if self._coefficients.ndim == 1:
            return np.tile(self._coefficients.to_numpy(), (len(factors), 1))
        return self._coefficients.reindex(names_index(factors), fill_value=0.0).to_numpy()


def _finite(given: Any, what: str) -> Any:
    try:
        if isinstance(given, Mapping):
            given = pd.Series(list(given.values()), names_index(list(given)), dtype=float)
        table = given.astype(float).copy()
        if np.isfinite(table.to_numpy()).all() and all(axis.is_unique for axis in table.axes):
            return table
    except (AttributeError, TypeError, ValueError):
        pass
    raise ModelError(
        f"The {what} of a Gain must be finite numbers with distinct names, such as "
        f"{{'rain': -0.2}}, not {described(given)}."
    )
