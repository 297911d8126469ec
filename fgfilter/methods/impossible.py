"""Say which observations made a row impossible."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..compiler.steps import Binding, Channel, Step
from ..data.observations import Observations
from ..errors import ImpossibleObservationError, listing
from ..graphs.shapes import localise
from .known_states import UNKNOWN, described_states, impossible_states, known_indices
from .runner import Runner


def explain(
    runner: Runner,
    step: Step,
    bindings: Mapping[Channel, Binding],
    rows: Observations,
    time: int,
) -> ImpossibleObservationError:
    """Return the error for a step that failed, naming a minimal set of factors that conflict."""
    structure = runner.engine.structure
    starts = structure.table_starts
    row = {
        channel: array[(time + shift) % len(array)][None].copy()
        for channel, (array, shift) in bindings.items()
    }
    variables, given = runner.engine.model.variables, ""
    known = known_indices(variables, rows.rows(slice(time, time + 1)))
    if known is not None:
        left = row[Channel.PREDICTION][0] * row[Channel.POSSIBLE][0] != 0
        for block in np.flatnonzero(~np.logical_or.reduceat(left, structure.cell_starts[:-1]))[:1]:
            laws = row[Channel.PREDICTION][0, slice(*structure.cell_starts[block : block + 2])] != 0
            own = structure.blocks[block]
            laws = laws.reshape(variables.sizes[list(own)])
            alone = [
                v
                for axis, v in enumerate(own)
                if known[0, v] != UNKNOWN and not laws.take(known[0, v], axis).any()
            ]
            error = impossible_states(
                rows, time, described_states(variables, known[0], alone or own)
            )
            error._block = block
            return error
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
    if known is not None:
        seen = sorted({variable for factor in culprits for variable in structure.scopes[factor]})
        given = described_states(variables, known[0], seen)
    what += f", given the known state {given}" * bool(given)
    error = ImpossibleObservationError(
        f"The data has probability zero under the model: in {rows.row_name(time)}, no state that "
        f"the chains can be in explains {what}. Mark a wrong value as missing, or look for zeros "
        "in the transitions, the initial laws and the emissions.",
        rows.first + time,
        names,
    )
    error._block = members[0]
    return error
