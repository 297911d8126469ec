"""Load the pickles of release 0.1.0, which name its private modules and classes.

`ReleaseModules` stands in for the modules that have since gone, with classes that only hold data.
`stream_state` and `fit_state` turn that data into the state that is pickled today.

``import fgfilter`` imports this module, so it imports the libraries only inside functions.
"""

from __future__ import annotations

import sys
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any, Self


class _Record:
    """Stands in for a class or a function, and keeps its arguments and attributes."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments


class _Tuple(tuple[Any, ...]):
    """Stands in for a named tuple."""

    def __new__(cls, *fields: Any) -> Self:
        return super().__new__(cls, fields)


class _Channel(_Record):
    """Stands in for an enumeration, whose members some versions of Python pickle by name."""

    TRANSITION, UNREACHABLE = "transition", "unreachable"


# What each module's names now stand for. Text is the name of a public class. A module that still
# exists is imported as usual, and must then keep these names, or old pickles will not open.
_RELEASE: dict[str, dict[str, type | str]] = {
    "model": {"Model": _Record},
    "observations": {"Observations": _Record},
    "variables": {"Variables": _Record},
    "emissions.bank": {"Bank": _Record},
    "emissions.batch": {"Sharing": _Tuple},
    "emissions.general_batch": {"GeneralBatch": _Record, "_Group": _Tuple},
    "emissions.categorical": {"Categorical": "Categorical"},
    "emissions.contract": {"Emission": "Emission"},
    "emissions.gaussian": {"Gaussian": "Gaussian"},
    "emissions.learnable": {"Learnable": "Learnable"},
    "emissions.linear_gaussian": {"LinearGaussian": "LinearGaussian"},
    "emissions.negative_binomial": {"NegativeBinomial": "NegativeBinomial"},
    "emissions.poisson": {"Poisson": "Poisson"},
    "emissions.zero_inflated": {"ZeroInflatedPoisson": "ZeroInflatedPoisson"},
    "emissions.numerical": {"NumericalLaw": _Record, "_Density": _Record},
    "emissions.quadrature": {"Curve": _Tuple, "Support": _Tuple},
    "emissions.season": {"Clock": _Tuple, "Season": "Season"},
    "emissions.sum_batch": {"SumBatch": _Record},
    "emissions.sum_layout": {"SumLayout": _Record},
    "emissions.tabulate": {"Tabulator": _Record},
    "engine": {},
    "engine.expression": {"Channel": _Channel},
    "engine.planner": {"planner_of": _Record},
    "engine.structure": {"Structure": _Record},
    "forecasting.simulate": {"Simulation": "Simulation"},
    "forecasting.stream": {"Stream": "Stream", "_State": _Tuple},
    "inference": {},
    "inference.planning": {"Plan": "Plan"},
    "inference.problem": {"Problem": _Record},
    "learning.result": {"FitResult": "FitResult", "Task": _Tuple},
    "learning.rules": {"Rules": _Tuple},
    "learning.site": {"_score": _Record},
}


class ReleaseModules:
    """The import finder and loader of the stand-in modules. A module on disk comes first."""

    @classmethod
    def install(cls) -> None:
        """Let the stand-ins be imported."""
        if cls not in sys.meta_path:
            place = sys.meta_path.index(PathFinder) + 1 if PathFinder in sys.meta_path else None
            sys.meta_path.insert(place or len(sys.meta_path), cls)

    @classmethod
    def find_spec(cls, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "fgfilter" or rest not in _RELEASE:
            return None
        return ModuleSpec(name, cls, is_package=not _RELEASE[rest])  # type: ignore[arg-type]

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        from .pickling import public_class

        for name, value in _RELEASE[module.__name__.partition(".")[2]].items():
            setattr(module, name, public_class(value) if isinstance(value, str) else value)


def stream_state(old: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a `Stream`, from the attributes that it had in the release."""
    from .pickling import other_attributes

    problem = old["_problem"]
    seen, labels, beliefs, log_likelihood, *_ = old["_state"]
    return {
        "problem": _snapshot(problem, problem.model.emissions),
        "lag": old["_lag"],
        "seen": seen,
        "labels": labels,
        "log_likelihood": log_likelihood,
        "filter": {"blocks": _blocks(problem), "beliefs": beliefs},
        "past": None,
        "attributes": other_attributes(old, "_problem", "_state", "_lag"),
    }


def fit_state(old: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a `FitResult`, from the attributes that it had in the release."""
    from .pickling import other_attributes

    problem = old["_problem"]
    graph, rows, scorers, rules, start, seasonal, *_ = old["_task"]
    learnt = _snapshot(problem, _learnt_emissions(problem))
    attributes = other_attributes(old, "_problem", "_task", "_trace")
    # The release worked these two out when they were first read, so a pickle may lack them.
    if "model" not in attributes:
        model = attributes["model"] = graph.copy()
        for node, fitted in learnt["graph"].nodes(data=True):
            if "emission" in fitted:
                model.nodes[node]["emission"] = fitted["emission"]
            else:
                model.nodes[node].update({n: fitted[n].copy() for n in ("transition", "initial")})
    if "degrees_of_freedom" not in attributes:
        count = _chain_parameters(start, rules[0]) + _emission_parameters(problem, rules[1])
        attributes["degrees_of_freedom"] = count + seasonal
    fields = ("values", "widths", "starts", "labels", "first", "offset")
    sequences = [{n: getattr(scorer.keywords["rows"], n) for n in fields} for scorer in scorers]
    return {
        "problem": learnt,
        "trace": old["_trace"],
        "rows": rows,
        "sequences": sequences,
        "attributes": attributes,
    }


def _blocks(problem: Any) -> tuple[tuple[int, ...], ...]:
    (structure,) = problem.planner.arguments
    return structure.blocks


def _snapshot(problem: Any, emissions: list[Any]) -> dict[str, Any]:
    from .methods.snapshot import named_blocks, with_factors

    settings = {name: getattr(problem, name) for name in ("radius", "method", "workers", "sweeps")}
    settings["partition"] = named_blocks(problem.model.variables.names, _blocks(problem))
    graph = with_factors(_variables_graph(problem.model.variables), problem.model, emissions)
    return {"graph": graph, "settings": settings}


def _variables_graph(variables: Any) -> Any:
    """Return a graph of the variables. The release held their laws and matrices end to end."""
    import networkx as nx

    graph = nx.Graph()
    law = 0
    matrix = 0
    for name, grid in zip(variables.names, variables.grid_of.tolist(), strict=True):
        size = len(variables.grids[grid])
        graph.add_node(
            name,
            states=variables.grids[grid],
            transition=variables.transition[matrix : matrix + size * size].reshape(size, size),
            initial=variables.initial[law : law + size],
        )
        law += size
        matrix += size * size
    return graph


def _learnt_emissions(problem: Any) -> list[Any]:
    """Return each factor's emission. The release held a family's parameters as one array."""
    by_factor: dict[int, Any] = {}
    for batch in map(vars, problem.bank.batches):
        if "family" not in batch:
            by_factor |= batch["_emissions"]
            continue
        emissions = batch["_given"] or [
            batch["family"](*values, season=season)
            for values, season in zip(batch["values"].tolist(), batch["_seasons"], strict=True)
        ]
        by_factor.update(zip(batch["factors"].tolist(), emissions, strict=True))
    return [by_factor[factor] for factor in range(len(by_factor))]


def _chain_parameters(start: Any, sharing: Any) -> int:
    """Count the free entries of the laws that learning began from, once for each tie."""
    tie, fixed, _ = sharing
    count = 0
    for name, axes in (("initial", 1), ("transition", 2)):
        first = 0
        by_tie: dict[int, int] = {}
        for variable, size in enumerate(start.sizes.tolist()):
            laws = getattr(start, name)[first : first + size**axes].reshape(-1, size)
            first += laws.size
            if name not in fixed.get(variable, ()):
                by_tie.setdefault(tie[variable], int((laws > 0).sum()) - len(laws))
        count += sum(by_tie.values())
    return count


def _emission_parameters(problem: Any, sharing: Any) -> int:
    """Count the emissions' free parameters, once for each tie."""
    from .pickling import public_class

    tie, fixed, _ = sharing
    count = 0
    for batch in map(vars, problem.bank.batches):
        if "family" in batch:
            for name in batch["family"]().parameters:
                count += len({tie[f] for f in batch["factors"] if name not in fixed.get(f, ())})
            continue
        ties: dict[int, list[int]] = {}
        for factor, emission in batch["_first"].items():
            if isinstance(emission, public_class("Emission")) and emission.parameters:
                ties.setdefault(tie[factor], []).append(factor)
        for factors in ties.values():
            held = frozenset.intersection(*(frozenset(fixed.get(f, ())) for f in factors))
            first = batch["_first"][factors[0]]
            if first.parameters.keys() - held:
                count += first.degrees_of_freedom(held)
    return count
