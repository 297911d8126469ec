"""How far the local approximation is from exact inference: in theory, and as measured."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from .data.observations import Observations
from .emissions.emission_set import Emissions
from .errors import FGFilterError, ModelError, whole_number
from .graphs.model import Model
from .graphs.prepared import AnyModel, model_of
from .graphs.shapes import localise
from .graphs.structure import Structure
from .methods.catalogue import Partition, make_engine, structure_of
from .methods.engine import Engine
from .methods.likelihood_tables import spans
from .methods.posterior import Posterior

__all__ = ["Constants", "constants", "local_total_variation", "update_bound"]


def __dir__() -> list[str]:
    return __all__


class Constants(NamedTuple):
    """The properties of a factor graph that the error bounds depend on.

    This named tuple holds the constants of [1]_. Distances count edges of the factor graph, so two
    variables that share a factor are 2 apart.

    Attributes
    ----------
    n : int
        Half the greatest distance from a block to a variable that it is connected to.
    upsilon : int
        The most factors on one variable.
    upsilon2 : int
        The most variables within two edges of one variable, itself included.
    upsilon_tilde : int
        The most factors that two variables share. The printed definition lets the two be the same
        variable, so this equals `upsilon`.
    a : int
        Twice the most factors of one variable that reach outside its block.
    b : int
        Twice the most factors on a variable that is over ``2 * radius`` edges from some block, or
        not connected to it.

    See Also
    --------
    fgfilter.theory.constants : Computes them.

    References
    ----------
    .. [1] L. Rimella and N. Whiteley, "Exploiting locality in high-dimensional factorial hidden
       Markov models", Journal of Machine Learning Research 23, 2022. Section 3.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.grid_2d_graph(4, 4), fg.Gaussian(), states=2)
    >>> found = fg.theory.constants(G, radius=1)
    >>> found.upsilon, found.upsilon2
    (4, 5)
    """

    n: int
    upsilon: int
    upsilon2: int
    upsilon_tilde: int
    a: int
    b: int


def constants(G: AnyModel, radius: int, partition: Partition = None) -> Constants:
    """Return the graph constants in the error bounds of the Graph Filter and Smoother.

    They are defined in [1]_. Finding `n` takes one search of the graph for each block.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model. Only its shape matters, so its parameters may be absent.
    radius : int
        Each block is corrected with the factors within ``2 * radius + 1`` edges of it. Only `b`
        depends on it.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.

    Returns
    -------
    Constants
        A named tuple ``(n, upsilon, upsilon2, upsilon_tilde, a, b)``.

    Raises
    ------
    ModelError
        If the model, the radius or the partition is not valid.

    See Also
    --------
    fgfilter.theory.Constants : What each one means.
    fgfilter.theory.update_bound : The bound on one update.

    References
    ----------
    .. [1] L. Rimella and N. Whiteley, "Exploiting locality in high-dimensional factorial hidden
       Markov models", Journal of Machine Learning Research 23, 2022. Section 3.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(6), fg.Gaussian(), states=2)
    >>> fg.theory.constants(G, radius=1)
    Constants(n=5, upsilon=2, upsilon2=3, upsilon_tilde=2, a=4, b=4)
    """
    structure = _structure(_independent_model(G), partition)
    radius = whole_number(radius, "radius")
    upsilon, upsilon2, upsilon_tilde = _upsilons(structure)
    return Constants(
        _n(structure), upsilon, upsilon2, upsilon_tilde, _a(structure), _b(structure, radius)
    )


def update_bound(
    G: AnyModel,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    size: int = 1,
    beta: float | None = None,
    correlation: float = 0.0,
) -> pd.Series:
    """Bound the error of one local Bayes update.

    This is Proposition 1 of [1]_. Let a prior be updated by one row of `y`, once exactly and once
    locally. On any `size` variables of one block, the total variation between the two results is at
    most ``4 (1 - kappa**b) size exp(-beta (radius + 1))``. Errors carried over from earlier rows
    are not included.

    Each row has its own kappa: the largest for which every factor's likelihood g can be scaled to
    lie between kappa and 1 / kappa, which is the least ``sqrt(min g / max g)`` of any factor. Such
    scaling changes neither update.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, with its emissions' parameters set.
    y : DataFrame, dict or array_like
        A column per factor, matched by name; or an array (T, F) in the graph's order of factors.
        NaN is a missing value.
    radius : int, default 1
        Each block is corrected with the factors within ``2 * radius + 1`` edges of it.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.
    size : int, default 1
        The number of variables compared, card(J).
    beta : float, optional
        The rate of decay, above 0. The default is the largest that the hypotheses allow in each
        row, which gives the tightest bound.
    correlation : float, default 0.0
        Corr(mu, beta) of the prior mu, or an upper bound on it. It is 0 for independent variables,
        which the filter's prior has in the first row, and in every row if there is no `partition`.
        Any other value needs `beta`.

    Returns
    -------
    pandas.Series
        The bound for each row of `y`.

    Raises
    ------
    FGFilterError
        If a hypothesis fails: a likelihood is 0 at some states, or a factor is too informative. The
        message says which, and in which row.
    ModelError
        If an argument is not valid, or no block has `size` variables.

    See Also
    --------
    fgfilter.theory.constants : The constants in the bound.
    fgfilter.theory.local_total_variation : Measures the error that this bounds.
    fgfilter.diagnose : Estimates the error where the hypotheses fail.

    References
    ----------
    .. [1] L. Rimella and N. Whiteley, "Exploiting locality in high-dimensional factorial hidden
       Markov models", Journal of Machine Learning Research 23, 2022.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.path_graph(4), fg.Gaussian(0.02, 1.0), states=2)
    >>> y = {"0--1": [0.5], "1--2": [-0.3], "2--3": [0.1]}
    >>> fg.theory.update_bound(G, y, radius=1).round(3).tolist()
    [0.034]
    """
    size = whole_number(size, "size", 1)
    radius = whole_number(radius, "radius")
    _check_decay(beta, correlation)
    model = _independent_model(G)
    structure = _structure(model, partition)
    if size > (largest := max(map(len, structure.blocks))):
        raise ModelError(
            f"Proposition 1 needs the variables to lie in one block, but size is {size} and the "
            f"largest block has {largest}. Pass a `partition` that keeps them together."
        )
    # Only the likelihood tables are needed, and they do not depend on the radius or the blocks.
    engine = make_engine(model, 0, None, "graph", math.inf, 1)
    engine.emissions.require_parameters()
    rows = engine.observe(y)
    log_kappa, sharpest = _log_kappa(engine, rows)
    decay = _decay(log_kappa, sharpest, _upsilons(structure), beta, correlation)
    bound = 4 * _one_minus_power(log_kappa, _b(structure, radius)) * size * decay ** (radius + 1)
    return pd.Series(bound, index=rows.index, name="update_bound")


def local_total_variation(p: Posterior, q: Posterior, variables: Iterable[Hashable]) -> pd.Series:
    """Return the total variation between two posteriors' laws of some variables, at each row.

    This is the LTV distance of [1]_: the most that `p` and `q` differ on the probability of any
    event about those variables. It is half the sum of the absolute differences between the joint
    laws.

    Parameters
    ----------
    p, q : Posterior
        Results of `filter` or `smooth` for the same rows.
    variables : variable, or iterable of variables
        The variables whose joint law is compared. They must have the same states in both.

    Returns
    -------
    pandas.Series
        A number from 0 to 1 for each row.

    Raises
    ------
    FGFilterError
        If the posteriors have different rows, or a variable is unknown or has different states.

    See Also
    --------
    fgfilter.diagnose : Estimates the error of a model too large for exact inference.
    fgfilter.theory.update_bound : Bounds this distance after one update.

    References
    ----------
    .. [1] L. Rimella and N. Whiteley, "Exploiting locality in high-dimensional factorial hidden
       Markov models", Journal of Machine Learning Research 23, 2022.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> sticky = [[0.9, 0.1], [0.1, 0.9]]
    >>> G = fg.edge_factors(nx.path_graph(3), fg.Gaussian(1.0, 1.0), states=2, transition=sticky)
    >>> y = {"0--1": [0.1], "1--2": [2.3]}
    >>> local, exact = fg.filter(G, y, radius=0), fg.filter(G, y, method="exact")
    >>> fg.theory.local_total_variation(local, exact, [0]).round(3).tolist()
    [0.05]
    """
    for name, posterior in (("p", p), ("q", q)):
        if not isinstance(posterior, Posterior):
            raise FGFilterError(
                f"{name} must be a Posterior from filter or smooth, "
                f"not a {type(posterior).__name__}."
            )
    if not p.index.equals(q.index):
        raise FGFilterError(
            f"The posteriors have different rows ({len(p.index):,} and {len(q.index):,}, which "
            "must also have the same labels). Compute both from the same observations."
        )
    names = [p.variables[number] for number in p._variables.find_all(variables)]
    for variable in names:
        first, second = p[variable].columns.tolist(), q[variable].columns.tolist()
        if first != second:
            raise ModelError(
                f"Variable {variable!r} has states {first} in one posterior and {second} in the "
                "other, so its laws cannot be compared."
            )
    difference = p.joint(names) - q.joint(names)
    distance = np.abs(difference, out=difference).sum(axis=tuple(range(1, difference.ndim))) / 2
    return pd.Series(distance, index=p.index, name="local_total_variation")


def _structure(model: Model, partition: Partition) -> Structure:
    return structure_of(model, Emissions(model), partition)


def _upsilons(structure: Structure) -> tuple[int, int, int]:
    upsilon = max(map(len, structure.touching))
    upsilon2 = max(
        len({variable}.union(*(structure.scopes[factor] for factor in factors)))
        for variable, factors in enumerate(structure.touching)
    )
    return upsilon, upsilon2, upsilon


def _n(structure: Structure) -> int:
    count = len(structure.sizes)
    nodes = count + len(structure.scopes)
    edges = [(v, count + f) for f, scope in enumerate(structure.scopes) for v in scope]
    ends = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    graph = csr_array((np.ones(len(edges)), tuple(ends)), shape=(nodes, nodes))
    graph = graph + graph.T
    farthest = 0
    for block in structure.blocks:
        distance = dijkstra(graph, indices=block, min_only=True)[:count]
        farthest = max(farthest, int(distance[np.isfinite(distance)].max()))
    return farthest // 2


def _a(structure: Structure) -> int:
    crosses = [len({structure.block_of[v] for v in scope}) > 1 for scope in structure.scopes]
    return 2 * max(sum(crosses[factor] for factor in factors) for factors in structure.touching)


def _b(structure: Structure, radius: int) -> int:
    degrees = [len(factors) for factors in structure.touching]
    busiest_first = sorted(range(len(degrees)), key=degrees.__getitem__, reverse=True)
    most = 0
    for number, block in enumerate(structure.blocks):
        shape, members = localise(structure, number, radius - 1, roles=False)
        factors = members[shape.factor_slot(0) : shape.variable_slot(0)]
        near = set(block).union(*(structure.scopes[factor] for factor in factors))
        most = max(most, next((degrees[v] for v in busiest_first if v not in near), 0))
        if most == degrees[busiest_first[0]]:
            break
    return 2 * most


def _check_decay(beta: float | None, correlation: float) -> None:
    if beta is not None and not (isinstance(beta, Real) and 0 < beta < math.inf):
        raise ModelError(f"Proposition 1 needs a finite beta above 0, not {beta!r}.")
    if not (isinstance(correlation, Real) and 0 <= correlation < math.inf):
        raise ModelError(f"correlation must be a finite number, 0 or more, not {correlation!r}.")
    if correlation and beta is None:
        raise ModelError("correlation depends on beta, so pass the `beta` that it was found with.")


def _log_kappa(engine: Engine, rows: Observations) -> tuple[np.ndarray, list[Hashable]]:
    """Return log kappa for each row, and the factor that sets it."""
    factors, starts = engine.model.factors, engine.structure.table_starts
    log_kappa = np.zeros(len(rows))
    sharpest: list[Hashable] = []
    for times in spans(engine, len(rows)) if factors else ():
        part, tables = slice(times.start, times.stop), np.empty((len(times), starts[-1]))
        engine.emissions.log_likelihood(rows.rows(part), tables)
        lowest = np.minimum.reduceat(tables, starts[:-1], axis=1)
        if np.isneginf(lowest).any():
            row, factor = np.argwhere(np.isneginf(lowest))[0]
            raise FGFilterError(
                "Proposition 1 does not apply: its hypothesis of bounded likelihoods, kappa <= g "
                f"<= 1 / kappa, fails in row {times[row]}, where factor {factors[factor]!r} has "
                "likelihood 0 at some states. Measure the error with local_total_variation."
            )
        spread = np.maximum.reduceat(tables, starts[:-1], axis=1) - lowest
        log_kappa[part] = -spread.max(axis=1) / 2
        sharpest += [factors[factor] for factor in spread.argmax(axis=1)]
    return log_kappa, sharpest


def _one_minus_power(log_kappa: np.ndarray, exponent: int) -> np.ndarray:
    return np.abs(np.expm1(exponent * log_kappa))


def _decay(
    log_kappa: np.ndarray,
    sharpest: Sequence[Hashable],
    upsilons: tuple[int, int, int],
    beta: float | None,
    correlation: float,
) -> np.ndarray:
    """Return exp(-beta) for each row, or raise if the coupling is too strong for it."""
    upsilon, upsilon2, upsilon_tilde = upsilons
    coupling = upsilon2 * _one_minus_power(log_kappa, 2 * upsilon_tilde)
    # In logarithms, a term that is 0 stays 0 beside a multiplier that would overflow.
    with np.errstate(divide="ignore", over="ignore"):
        of_prior = 2 * np.exp(np.log(float(correlation)) - 2 * upsilon * log_kappa)
        of_factors = np.exp(np.log(coupling) + 2 * (beta or 0))
    total = of_prior + of_factors
    fails = total >= 0.5 if beta is None else total > 0.5
    if not fails.any():
        return np.sqrt(2 * coupling) if beta is None else np.full(len(total), math.exp(-beta))

    row = int(fails.argmax())
    if coupling[row] >= 0.5:
        cause = (
            f"No beta would do: factor {sharpest[row]!r} is too informative, with kappa = "
            f"{math.exp(log_kappa[row]):.4g} where over "
            f"{(1 - 0.5 / upsilon2) ** (0.5 / upsilon_tilde):.4g} is needed. "
            "Measure the error with local_total_variation."
        )
    elif of_factors[row] > 0.5:
        cause = f"beta is too large: this row allows {-math.log(2 * coupling[row]) / 2:.4g}."
    else:
        cause = f"The prior's correlation is too large: its term is {of_prior[row]:.4g}."
    raise FGFilterError(
        "Proposition 1 does not apply: its hypothesis of weak coupling, 2 kappa^(-2 upsilon) "
        "correlation + e^(2 beta) upsilon2 (1 - kappa^(2 upsilon_tilde)) <= 1/2, fails in row "
        f"{row}, where the left side is at least {total[row]:.4g}. {cause}"
    )


def _independent_model(G: AnyModel) -> Model:
    model = model_of(G, start=True)
    if model.chains.durations is not None:
        raise ModelError("The paper's bounds are for Markov chains, and these have a SemiMarkov.")
    if model.chains.coupled:
        raise ModelError(
            "The paper's bounds are for chains that move independently, and these have parents. "
            "Measure the error with fg.diagnose."
        )
    return model
