"""Give each level of a categorical covariate its own coefficient, before `fit` learns them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from ..chains.logit import Logit
from ..data.covariates import covariate_table, rows_of
from ..data.levels import (
    Contrast,
    are_numbers,
    contrast_named,
    is_categorical,
    labels_in,
    level_text,
)
from ..data.observations import Observations
from ..emissions.families.state_regression import StateRegression
from ..errors import warn
from ..gain.parameters import Gain
from ..graphs.views import in_order
from .sequences import table_for_each


class Levels(NamedTuple):
    """The labels of each categorical covariate that occur in the training rows, by its name."""

    labels: Mapping[Hashable, list[Any]]

    def names(self, column: Hashable, baseline: str | None = None) -> list[Hashable]:
        """Return the names of a covariate's coefficients. The baseline is its first level."""
        if column not in self.labels:
            return [column]
        levels = list(dict.fromkeys(map(level_text, self.labels[column])))
        if baseline is None:
            baseline = levels[0]
            if len(levels) == 1:
                # This has no effect, but records the one level that the model knows.
                return [Contrast(str(column), baseline, baseline).name]
        return [
            Contrast(str(column), level, baseline).name for level in levels if level != baseline
        ]


def read_levels(
    graph: nx.Graph, tables: Sequence[Sequence[Observations]], covariates: Any
) -> Levels:
    """Find the covariates that are categorical, by their type or by the model's coefficients."""
    if covariates is None:
        return Levels({})
    given = list(map(covariate_table, table_for_each(covariates, "covariates", tables)))
    known = categorical_columns(graph)
    names = dict.fromkeys(
        name
        for table in given
        for name, dtype in table.dtypes.items()
        if is_categorical(dtype) or str(name) in known
    )
    if not names:
        return Levels({})
    training = [
        rows_of(table, rows, "covariates")
        for table, subjects in zip(given, tables, strict=True)
        for rows in subjects
    ]
    labels = {name: labels_in([part[name] for part in training if name in part]) for name in names}
    # A column with no label at all is left for the error about missing values.
    return Levels({name: seen for name, seen in labels.items() if seen})


def categorical_columns(graph: nx.Graph) -> set[str]:
    """Return the covariates for whose levels a model has coefficients."""
    gain = graph.graph.get("gain")
    names = list(gain.reference.index) if isinstance(gain, Gain) else []
    for _, _, part in _regressions(graph):
        names += part.coefficients
    return {contrast.column for contrast in map(contrast_named, names) if contrast}


def _regressions(graph: nx.Graph) -> Iterator[tuple[Hashable, str, Logit | StateRegression]]:
    """Yield each transition and emission that names covariates, after its node and attribute."""
    for node, attributes in graph.nodes(data=True):
        for key in ("transition", "emission"):
            if isinstance(part := attributes.get(key), Logit | StateRegression):
                yield node, key, part


def with_levels(graph: nx.Graph, levels: Levels) -> nx.Graph:
    """Return the graph, or a copy whose `Logit` and `StateRegression` name each level."""
    if not levels.labels:
        return graph
    changes = []
    slopes: set[Hashable] = set()
    for node, key, part in _regressions(graph):
        coefficients = _by_level(part.coefficients, levels, slopes)
        if list(coefficients) != list(part.coefficients):
            changes.append((node, key, replace(part, coefficients=coefficients)))
    for column in sorted(slopes, key=str):
        warn(
            f"Covariate {column!r} is categorical, but the model has one slope for it, so its "
            "labels are taken as numbers. For an effect of each level, set its coefficients to "
            "None."
        )
    if not changes:
        return graph
    graph = in_order(graph).copy()
    for node, key, part in changes:
        graph.nodes[node][key] = part
    return graph


def _by_level(
    coefficients: Mapping[Hashable, Any], levels: Levels, slopes: set[Hashable]
) -> dict[Hashable, Any]:
    """Return coefficients for every level. Covariates that keep one slope are added to `slopes`."""
    columns = {str(column): column for column in levels.labels}
    by_level = {}
    for name, value in coefficients.items():
        contrast = contrast_named(name)
        if name not in levels.labels:
            by_level[name] = value
            if contrast and contrast.column in columns:
                # A model that is fitted again may meet new levels, which start with no effect.
                for other in levels.names(columns[contrast.column], contrast.baseline):
                    if other not in coefficients:
                        by_level[other] = None if value is None else 0.0 * value
        elif value is not None and np.any(np.asarray(value)) and are_numbers(levels.labels[name]):
            by_level[name] = value
            slopes.add(name)
        else:
            by_level |= dict.fromkeys(levels.names(name), value)
    return by_level
