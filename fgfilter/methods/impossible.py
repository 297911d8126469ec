"""Say which observations made a row impossible."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..compiler.steps import Binding, Channel, Step
from ..data.observations import Observations
from ..errors import ImpossibleObservationError, listing
from ..graphs.shapes import localise
from ..graphs.structure import Structure
from .engine import Engine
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
    engine = runner.engine
    # A copy of the row that failed, on which the step can be tried again.
    row = {
        channel: array[(time + shift) % len(array)][None].copy()
        for channel, (array, shift) in bindings.items()
    }
    known = known_indices(engine.model.chains, rows.rows(slice(time, time + 1)))
    if known is not None:
        remaining = row[Channel.PREDICTION][0] * row[Channel.POSSIBLE][0]
        emptied = _empty_blocks(engine.structure, remaining)
        if emptied.any():
            block = int(emptied.argmax())
            states = _unreachable_states(engine, block, row[Channel.PREDICTION][0], known[0])
            error = impossible_states(rows, time, states)
            error._block = block
            return error

    block = int(_empty_blocks(engine.structure, row[Channel.BELIEF][0]).argmax())
    culprits = _conflicting_factors(runner, step, row, block)
    what = _described_factors(rows, time, culprits)
    if known is not None:
        seen = sorted({v for factor in culprits for v in engine.structure.scopes[factor]})
        if states := described_states(engine.model.chains, known[0], seen):
            what += f", given the known state {states}"
    error = ImpossibleObservationError(
        f"The data has probability zero under the model: in {rows.row_name(time)}, no state that "
        f"the chains can be in explains {what}. Mark a wrong value as missing, or look for zeros "
        "in the transitions, the initial laws and the emissions.",
        rows.first + time,
        [rows.factors[factor] for factor in culprits],
    )
    error._block = block
    return error


def _empty_blocks(structure: Structure, belief: np.ndarray) -> np.ndarray:
    """Return whether each block has no weight left in a row of beliefs."""
    return ~np.logical_or.reduceat(belief != 0, structure.cell_starts[:-1])


def _unreachable_states(
    engine: Engine, block: int, prediction: np.ndarray, known: np.ndarray
) -> str:
    """Name the known states of a block that its prediction rules out alone, or else them all."""
    chains = engine.model.chains
    members = engine.structure.blocks[block]
    cells = slice(*engine.structure.cell_starts[block : block + 2])
    possible = (prediction[cells] != 0).reshape(chains.sizes[list(members)])
    if chains.phases is not None:
        for axis, variable in enumerate(members):
            firsts = np.arange(0, chains.sizes[variable], chains.phases[variable])
            possible = np.logical_or.reduceat(possible, firsts, axis=axis)
    alone = [
        variable
        for axis, variable in enumerate(members)
        if known[variable] != UNKNOWN and not possible.take(known[variable], axis).any()
    ]
    return described_states(chains, known, alone or members)


def _conflicting_factors(
    runner: Runner, step: Step, row: dict[Channel, np.ndarray], block: int
) -> list[int]:
    """Return factors near a block that make the step fail, of which none can be left out."""
    structure = runner.engine.structure
    starts = structure.table_starts
    tables = row[Channel.TABLE][0].copy()
    bindings = {channel: (array, 0) for channel, array in row.items()}

    def conflict(factors: list[int]) -> bool:
        row[Channel.TABLE][:] = 1.0
        for factor in factors:
            cells = slice(starts[factor], starts[factor + 1])
            row[Channel.TABLE][0, cells] = tables[cells]
        return runner.run(step, bindings, range(1)) is not None

    shape, members = localise(structure, block, step.reach, roles=False)
    near = members[shape.factor_slot(0) : shape.variable_slot(0)]
    # Only a table with a zero can rule a state out.
    culprits = [factor for factor in near if not tables[starts[factor] : starts[factor + 1]].all()]
    for factor in culprits[::-1]:
        fewer = [other for other in culprits if other != factor]
        if fewer and conflict(fewer):
            culprits = fewer
    return sorted(culprits)


def _described_factors(rows: Observations, time: int, factors: list[int]) -> str:
    """Name some factors, with the values that the first few have in a row."""
    names = listing([rows.factors[factor] for factor in factors])
    values = ", ".join(
        " ".join(f"{value:g}" for value in rows.values[time, rows.starts[f] : rows.starts[f + 1]])
        for f in factors[:5]
    )
    if len(factors) > 1:
        return f"factors {names} together (values {values})"
    return f"factor {names} (value {values})"
