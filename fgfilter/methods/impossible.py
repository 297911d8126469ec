"""Say which observations made a row impossible."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..data.observations import Observations
from ..errors import ImpossibleObservationError, listing
from ..graphs.shapes import localise
from ..tensors.steps import Binding, Channel, Step
from .runner import Runner


def explain(
    runner: Runner,
    step: Step,
    bindings: Mapping[Channel, Binding],
    rows: Observations,
    time: int,
) -> ImpossibleObservationError:
    """Return the error for a step that failed, naming a least set of factors that conflict."""
    structure = runner.problem.structure
    starts = structure.table_starts
    row = {
        channel: array[(time + shift) % len(array)][None].copy()
        for channel, (array, shift) in bindings.items()
    }
    tables = row[Channel.TABLE][0].copy()
    empty = ~np.logical_or.reduceat(row[Channel.BELIEF][0] != 0, structure.cell_starts[:-1])
    shape, members = localise(structure, int(empty.argmax()), step.reach, roles=False)

    def conflict(factors: list[int]) -> bool:
        row[Channel.TABLE][:] = 1.0
        for factor in factors:
            cells = slice(starts[factor], starts[factor + 1])
            row[Channel.TABLE][0, cells] = tables[cells]
        return runner.run(step, {c: (array, 0) for c, array in row.items()}, range(1)) is not None

    near = members[shape.factor_slot(0) : shape.variable_slot(0)]
    culprits = [f for f in near if not tables[starts[f] : starts[f + 1]].all()]
    for factor in culprits[::-1]:
        if (fewer := [other for other in culprits if other != factor]) and conflict(fewer):
            culprits = fewer
    culprits.sort()
    names = [rows.factors[factor] for factor in culprits]
    values = ", ".join(
        " ".join(f"{value:g}" for value in rows.values[time, rows.starts[f] : rows.starts[f + 1]])
        for f in culprits[:5]
    )
    what = f"factor {listing(names)} (value {values})"
    if len(names) > 1:
        what = f"factors {listing(names)} together (values {values})"
    error = ImpossibleObservationError(
        f"The data has probability zero under the model: in {rows.row_name(time)}, no state that "
        f"the chains can be in explains {what}. Mark a wrong value as missing, or look for zeros "
        "in the transitions, the initial laws and the emissions.",
        rows.first + time,
        names,
    )
    error._block = members[0]
    return error
