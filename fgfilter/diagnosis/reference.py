"""A better answer than that of the settings under test, and how far it can be trusted.

Each connected component gets exact inference if it is small. Behind wide factors it gets a wider
beam or longer Gibbs sampling, whichever a trial on the data favours. Any other gets refinement
under shifted partitions into larger blocks. Coupled chains get exact inference or else sampling.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from ..chains.typical import typical_matrices
from ..data.observations import Observations
from ..emissions.emission_set import Emissions
from ..errors import TooExpensiveError
from ..graphs.model import Model
from ..graphs.overlapping import shifted_partitions
from ..graphs.structure import Structure, table_size
from ..methods import trial
from ..methods.auto.wide import behind_wide_factors, suited_to_a_beam
from ..methods.beam import doubt
from ..methods.beam.component import WIDTH, floats_per_row
from ..methods.catalogue import BUDGET, structure_of
from ..methods.composite import Composite
from ..methods.engine import Engine
from ..methods.gibbs.engine import Gibbs
from ..methods.semi_markov import beam_cost, contested, counting_phases
from .runs import Settings, beam_width, parts_of, smooth_windows
from .sampling import Submodel, Window, cut, is_dense

_EXACT_CELLS = 300_000
"""The joint states of all the components that are done exactly: 18 chains of two, and a little."""
_COUPLED_BUDGET = 1e8
"""The multiply-adds per row of exact inference on coupled chains, whose moves cost far more."""

_WIDER = 4
"""The width of a beam, as a multiple of that under test."""
_LONGER = 4
"""The sweeps of Gibbs sampling, as a multiple of those under test or else of the usual number."""
_LARGER = 16
"""The joint states of a block, as a multiple of those under test."""

_USUAL_CELLS = 1024
"""Blocks of at least so many joint states are tried first."""
_DENSE_CELLS = 256
"""The same in a dense model."""
_MOST_CELLS = 1 << 14
"""The joint states of the largest block that is ever tried."""
_PARTITIONS = 3
_SMALL_MODEL = 40
"""A model of up to this many variables gets the largest blocks, whatever is under test."""

_BLOCK_BUDGETS = (2e7, 1e9)
"""Multiply-adds per row for one partition. The second serves where nothing fits the first."""

_SLOWNESS = 3
"""The time that refinement or a beam takes for a multiply-add, against exact inference."""


class ReferencePlan(NamedTuple):
    """How the reference for some components is found.

    Attributes
    ----------
    engines : one, or for "blocks" one for each partition.
    ranks : (partitions, M) for each variable, the engines from the best placed to the worst.
    work : about the time for a row, in multiply-adds of exact inference.
    cells : the numbers that a row holds.
    stronger : whether it is clearly more accurate, by its design, than the settings under test.
    """

    kind: Literal["exact", "beam", "gibbs", "blocks"]
    submodel: Submodel
    engines: list[Engine]
    ranks: np.ndarray
    words: str
    work: float
    cells: int
    stronger: bool = True


class Reference(NamedTuple):
    """The best marginals (T, M, L) that were found.

    Attributes
    ----------
    second : the marginals from the partition in which each variable lies second deepest.
    pruned : (T,) the largest share of the weight that a beam dropped in each row.
    risk : the greatest risk, at any row, that a beam had lost the track.
    noise : the mean Monte Carlo error of the marginals that were sampled.
    stuck : whether the runs of that sampling disagree.
    """

    marginals: np.ndarray
    second: np.ndarray
    pruned: np.ndarray
    risk: float
    noise: float
    stuck: bool
    seconds: float


def plan_reference(tested: Engine, rows: Observations, trials: bool) -> list[ReferencePlan]:
    """Plan the reference for the settings under test. Their budget plays no part.

    With `trials`, a beam and sampling are tried on each component behind wide factors.
    """
    model = tested.model
    structure = structure_of(model, tested.emissions, None)
    if model.chains.coupled:
        # A piece of a coupled model would lose its parents, so the model stays whole.
        whole = cut(model, structure, range(len(structure.sizes)))
        if (
            sum(_cells(structure.sizes, each.tolist()) for each in tested.components())
            <= _EXACT_CELLS
        ):
            with suppress(TooExpensiveError):
                return [_exact(whole, tested, _COUPLED_BUDGET)]
        return [_gibbs(whole, tested, len(rows))]

    plans = []
    remaining = set(range(len(structure.sizes)))
    if small := _small_components(counting_phases(structure, model.chains)):
        with suppress(TooExpensiveError):
            plans.append(_exact(cut(model, structure, small), tested))
            remaining.difference_update(small)
    for_beam = remaining.intersection(suited_to_a_beam(tested))
    for_gibbs: set[int] = set()
    wide = wide_components(tested) if trials else []
    for members in filter(remaining.issuperset, wide):
        winner = _trial(cut(model, structure, members), tested, rows)
        if winner == "gibbs":
            for_gibbs.update(members)
        elif winner == "beam":
            for_beam.update(members)
    if for_gibbs:
        plans.append(_gibbs(cut(model, structure, list(for_gibbs)), tested, len(rows)))
    if for_beam := for_beam - for_gibbs:
        plans.append(_beam(cut(model, structure, list(for_beam)), tested))
    remaining -= for_beam | for_gibbs
    if remaining:
        submodel = cut(model, structure, list(remaining))
        plans.append(_blocks(submodel, tested) or _beam(submodel, tested))
    return plans


def wide_components(engine: Engine) -> list[list[int]]:
    """Return the variables of each component that lies behind wide factors."""
    if engine.model.chains.durations is None:
        return behind_wide_factors(engine)
    behind = set(contested(engine))
    return [each.tolist() for each in engine.components() if each[0] in behind]


def run_reference(
    plans: Sequence[ReferencePlan], model: Model, rows: Observations, windows: Sequence[Window]
) -> Reference:
    """Run the plans, and put their answers together."""
    count = sum(window.scored.stop - window.scored.start for window in windows)
    best_two = np.zeros((2, count, len(model.chains.names), model.chains.sizes.max()))
    pruned = np.zeros(count)
    risk = 0.0
    noise = 0.0
    stuck = False
    seconds = 0.0
    for plan in plans:
        columns = rows.columns(plan.submodel.factors)
        answers = [smooth_windows(engine, columns, windows) for engine in plan.engines]
        marginals = np.stack([answer.marginals for answer in answers])
        chosen = np.take_along_axis(marginals, plan.ranks[:2, None, :, None], axis=0)
        # The answer of a single engine is broadcast, so it is both the best and the second.
        best_two[:, :, plan.submodel.variables, : marginals.shape[-1]] = chosen
        pruned = np.maximum(pruned, answers[0].pruned)
        chains = plan.submodel.model.chains
        if plan.kind == "beam":
            carried = doubt.persistence(typical_matrices(chains))
            risk = max(risk, doubt.risks(answers[0].pruned, carried).max())
        noise = max(noise, answers[0].noise.sum() / chains.sizes.sum())
        stuck = stuck or answers[0].stuck
        seconds += sum(answer.seconds for answer in answers)
    return Reference(best_two[0], best_two[1], pruned, risk, noise, stuck, seconds)


def _cells(sizes: Sequence[int], variables: Sequence[int]) -> int:
    return math.prod(sizes[variable] for variable in variables)


def _small_components(structure: Structure) -> list[int]:
    """Return the variables of the smallest components, as many as exact inference can hold."""
    spare = _EXACT_CELLS
    if len(structure.sizes) > _SMALL_MODEL:
        # Among many other chains, one costly component would take rows from all the rest.
        spare //= 16
    members: list[int] = []
    for component in sorted(structure.components, key=partial(_cells, structure.sizes)):
        spare -= _cells(structure.sizes, component)
        if spare < 0:
            break
        members += component
    return members


def _single_rank(submodel: Submodel) -> np.ndarray:
    """Return the `ranks` of a plan that has one engine."""
    return np.zeros((1, len(submodel.variables)), dtype=int)


def _trial(submodel: Submodel, tested: Engine, rows: Observations) -> str | None:
    """Return "beam" or "gibbs", whichever does better on a component's first rows, or None."""
    model = submodel.model
    candidates = {}
    with suppress(TooExpensiveError):
        beams = Settings("beam").engine(model, tested.workers)
        assert isinstance(beams, Composite)
        candidates["beam"] = beams.engines[0]
    structure = structure_of(model, Emissions(model), None)
    shapes = ([structure.sizes[variable] for variable in scope] for scope in structure.scopes)
    if sum(map(table_size, shapes, structure.summed)) <= trial.MOST_SAMPLED_CELLS:
        candidates["gibbs"] = Settings("gibbs").engine(model, tested.workers)
    first = trial.first_rows(rows, len(submodel.variables)).columns(submodel.factors)
    verdict = trial.judge(candidates, first, smoothed=True)
    return None if verdict is None else verdict.name


def _exact(submodel: Submodel, tested: Engine, budget: float = BUDGET) -> ReferencePlan:
    engine = Settings("exact", budget=budget).engine(submodel.model, tested.workers)
    return ReferencePlan(
        kind="exact",
        submodel=submodel,
        engines=[engine],
        ranks=_single_rank(submodel),
        words="exact inference",
        work=engine.cost,
        cells=engine.cells,
    )


def _beam(submodel: Submodel, tested: Engine) -> ReferencePlan:
    width = _WIDER * max(WIDTH, beam_width(tested))
    engine = Settings("beam", budget=math.inf, width=width).engine(submodel.model, tested.workers)
    chains = submodel.model.chains
    sizes = counting_phases(engine.structure, chains).sizes
    return ReferencePlan(
        kind="beam",
        submodel=submodel,
        engines=[engine],
        ranks=_single_rank(submodel),
        words=f"a beam of width {width:,}",
        work=_SLOWNESS * beam_cost(chains, range(len(chains.names)), width),
        cells=floats_per_row(sizes, width),
    )


def _gibbs(submodel: Submodel, tested: Engine, rows: int) -> ReferencePlan:
    # Another seed keeps the reference from sharing the errors of a sampler under test.
    settings = Settings("gibbs", budget=math.inf, seed=tested.seed + 1)
    usual = settings.engine(submodel.model, tested.workers)
    assert isinstance(usual, Gibbs)
    sweeps = _LONGER * max(usual.sweeps_for(rows), tested.sweeps or 0)
    return ReferencePlan(
        kind="gibbs",
        submodel=submodel,
        engines=[replace(usual, sweeps=sweeps)],
        ranks=_single_rank(submodel),
        words=f"{usual.runs} independent runs of Gibbs sampling, with {sweeps:,} sweeps each",
        work=usual.runs * sweeps * usual.cost,
        cells=int(usual.structure.table_starts[-1]) + 10 * usual.cells,
    )


def _blocks(submodel: Submodel, tested: Engine) -> ReferencePlan | None:
    """Return the largest overlapping blocks that are affordable, if any are."""
    model = submodel.model
    structure = counting_phases(structure_of(model, Emissions(model), None), model.chains)
    dense = is_dense(structure)
    tested_cells = _largest_block(tested)
    # A block is clearly larger only if it has room for one more chain.
    larger_cells = tested_cells * max(4, min(structure.sizes))
    if len(structure.sizes) <= _SMALL_MODEL:
        most_cells = _MOST_CELLS
    else:
        least_cells = _DENSE_CELLS if dense else _USUAL_CELLS
        most_cells = min(max(_LARGER * tested_cells, larger_cells, least_cells), _MOST_CELLS)
    sizes = [cells for step in range(8) if (cells := most_cells // 4**step)]

    # First try what is clearly stronger than the settings under test, then anything that fits.
    full_radius = max(tested.radius, 1)
    larger = [cells for cells in sizes if cells >= larger_cells]
    trials = [(cells, full_radius, budget) for budget in _BLOCK_BUDGETS for cells in larger]
    trials += [(cells, radius, _BLOCK_BUDGETS[-1]) for radius in (1, 0) for cells in sizes]
    count = 2 if dense else _PARTITIONS
    for cells, radius, budget in dict.fromkeys(trials):
        partitions = dict(islice(shifted_partitions(structure, cells), count))
        try:
            engines = [
                Settings("refined", radius, blocks, budget).engine(model, tested.workers)
                for blocks in partitions
            ]
        except TooExpensiveError:
            continue
        largest = max(len(block) for blocks in partitions for block in blocks)
        words = f"refinement with overlapping blocks of up to {largest} chains at radius {radius}"
        return ReferencePlan(
            kind="blocks",
            submodel=submodel,
            engines=engines,
            ranks=np.argsort(list(partitions.values()), axis=0, kind="stable"),
            words=words,
            work=_SLOWNESS * sum(engine.cost for engine in engines),
            cells=3 * max(engine.cells for engine in engines),
            stronger=cells in larger and radius == full_radius,
        )
    return None


def _largest_block(engine: Engine) -> int:
    """Return the joint states of the largest block that is less than its whole component."""
    sizes = counting_phases(engine.structure, engine.model.chains).sizes
    blocks = [
        part.variables[list(block)].tolist()
        for part in parts_of(engine)
        if part.method == "refined"
        for block in part.blocks
    ]
    return max(_cells(sizes, block) for block in [*blocks, *engine.structure.blocks])
