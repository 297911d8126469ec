"""Categorical covariates, as a column of 0 and 1 for each level but the first.

Such a column is a contrast, with a name such as "sky=rain vs clear". The names of a model's
coefficients thus hold every level that it knows, and so they are saved and pickled with it.
"""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import ObservationError, listing, suggestion
from .observations import Observations

_LEVEL = r'"(?:[^"\\]|\\.)*"|[^"=]+'
_CONTRAST = re.compile(rf"(.*)=({_LEVEL}) vs ({_LEVEL})", re.DOTALL)
_NEEDS_QUOTES = re.compile(r'\bvs\b|["=]|^$')


class Contrast(NamedTuple):
    """One level of a column against its baseline, each as text."""

    column: str
    level: str
    baseline: str

    @property
    def name(self) -> str:
        """The name of its coefficient."""
        return f"{self.column}={self.level} vs {self.baseline}"


def contrast_named(name: Hashable) -> Contrast | None:
    """Return the contrast that a coefficient's name stands for, if it stands for one."""
    match = _CONTRAST.fullmatch(name) if isinstance(name, str) else None
    return Contrast(*match.groups()) if match else None


def source_columns(names: Iterable[Hashable]) -> list[Hashable]:
    """Return the covariates that some coefficients are read from."""
    columns = []
    for name in names:
        contrast = contrast_named(name)
        columns.append(contrast.column if contrast else name)
    return list(dict.fromkeys(columns))


def is_categorical(dtype: Any) -> bool:
    """Whether a column's type is pandas' category or Arrow's dictionary."""
    arrow_type = getattr(dtype, "pyarrow_dtype", None)
    return isinstance(dtype, pd.CategoricalDtype) or hasattr(arrow_type, "index_type")


def level_text(label: Any) -> str:
    """Spell a level. 2, 2.0 and "2" are one level, since files and gaps turn one into another."""
    if isinstance(label, float | np.floating | Decimal) and float(label).is_integer():
        label = int(label)
    text = str(label)
    return json.dumps(text, ensure_ascii=False) if _NEEDS_QUOTES.search(text) else text


def labels_in(columns: Sequence[pd.Series]) -> list[Any]:
    """Return the labels that occur in some columns: in their categories' order, or else sorted."""
    labels = []
    for column in columns:
        if not isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object).astype("category")
        labels += column.cat.remove_unused_categories().cat.categories.tolist()
    return list(dict.fromkeys(labels))


def are_numbers(labels: Iterable[Any]) -> bool:
    """Whether labels could also be read as the values of one slope."""
    return all(isinstance(label, Real) for label in labels)


def indicators(
    column: pd.Series, contrasts: Sequence[Contrast], rows: Observations
) -> dict[Hashable, np.ndarray]:
    """Return the values (T,) of some contrasts of a column, or raise at a level that they lack."""
    codes, labels = pd.factorize(column.to_numpy(dtype=object))
    if (codes < 0).any():
        raise ObservationError(
            f"Covariate {column.name!r} is missing in {rows.row_name(int(codes.argmin()))}. It "
            "must be known in every row: fill it in, or give the unknown a level of its own."
        )
    known = [contrast.baseline for contrast in contrasts]
    known += [contrast.level for contrast in contrasts]
    known = list(dict.fromkeys(known))
    levels = [level_text(label) for label in labels]
    for code, level in enumerate(levels):
        if level not in known:
            row = int((codes == code).argmax())
            raise ObservationError(
                f"Covariate {column.name!r} is {level!r} in {rows.row_name(row)}, a level that the "
                f"model was not fitted on, so its effect is unknown.{suggestion(level, known)} Its "
                f"levels are {listing(known, 12)}. Use one of them, or fit on rows that have it."
            )
    values: dict[Hashable, np.ndarray] = {}
    for contrast in contrasts:
        marked = [level == contrast.level != contrast.baseline for level in levels]
        values[contrast.name] = np.array(marked, dtype=float)[codes]
    return values
