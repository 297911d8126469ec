"""Changes to a transport model: a closed segment, or a new one."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Hashable
from copy import deepcopy
from typing import Any

import networkx as nx
import numpy as np

from ..chains.chains import Chains
from ..chains.contract import Transition
from ..chains.stationary import long_run_laws
from ..errors import ModelError, listing, suggestion, warn
from ..graphs.assembly import add_variable
from ..graphs.model import has_built_scope, read_model, require_model
from ..graphs.positions import as_point, middle
from ..graphs.prepared import AnyModel, PreparedModel, graph_of
from ..graphs.views import in_order
from .builder import Segment


def close_segment(G: AnyModel, a: Hashable, b: Hashable) -> nx.Graph:
    """Return a copy of a transport model in which nobody travels between two adjacent stations.

    Each direction that exists is pinned to state 0 from the next step on. Where no state has the
    value 0, that is the lowest value, or the first label. Nobody is rerouted, so a forecast under
    the result warns: it cannot show the crowding that a real closure causes elsewhere.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        A model from `transport_graph`, fitted or not, or another scenario.
    a, b : hashable
        The stations at the ends of the segment, in either order.

    Returns
    -------
    networkx.Graph
        The `scenario` to pass to `forecast`. A closed variable is `fixed` and has no `tie`, so
        `fit` leaves it closed. It keeps its former matrix as `open_transition`.

    Raises
    ------
    ModelError
        If a station is unknown, or no segment joins the two.

    Warns
    -----
    UserWarning
        If every state of the segment is above 0, so that closing it leaves some passengers.

    See Also
    --------
    fgfilter.add_segment : Adds a segment.
    fgfilter.forecast : Forecasts under the scenario.
    fgfilter.plot.network : Draws the scenario, with the segment crossed out.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.transport_graph(nx.path_graph("ABC"), 2, fg.Poisson(10.0), flows="in")
    >>> y = {"A:in": [9], "B:in": [21], "C:in": [11]}
    >>> fg.forecast(G, y, 1, scenario=fg.close_segment(G, "A", "B")).mean.round(1)
       A:in  B:in  C:in
    1   0.0   9.1   9.2
    """
    G = graph_of(G)
    variables = read_model(G, start=True).chains
    G = in_order(G)
    segments = _segments(G)
    _check_stations(segments, a, b)
    names = [segments[ends] for ends in ((a, b), (b, a)) if ends in segments]
    if not names:
        adjacent = _adjacent(segments, a)
        others = f"{a!r} is joined to {listing(adjacent, 12) or 'no station'}."
        raise ModelError(
            f"There is no segment between {a!r} and {b!r} to close. "
            f"{others}{suggestion(b, adjacent)}"
        )
    H = _copy(G)
    for name in names:
        number = variables.number[name]
        attributes = H.nodes[name]
        states = variables.states(number)
        if name == names[0] and states.dtype != object and states.min() > 0:
            warn(
                f"Segment {name!r} has no state 0, so closing it only holds it at its lowest "
                f"value, {states.min():g}, and it still carries passengers. Add 0 to `states`."
            )
        pinned = np.eye(len(states))[_empty_state(states)]
        former = variables.declared(number)
        attributes.setdefault(
            "open_transition", former if isinstance(former, Transition) else former.tolist()
        )
        attributes.pop("tie", None)
        attributes.update(
            transition=[pinned.tolist() for _ in states], initial=pinned.tolist(), fixed=True
        )
    return H


def add_segment(G: AnyModel, a: Hashable, b: Hashable) -> nx.Graph:
    """Return a copy of a transport model with a new segment, both ways, between two stations.

    Each direction has the mean of all transition matrices, and starts from its stationary law. A
    closed segment counts as it was when open, so changes can be made in any order. Stubs stay,
    because they carry the traffic that their stations already had.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        A model from `transport_graph`, fitted or not, or another scenario.
    a, b : hashable
        The stations at the ends of the segment. If a one-way segment runs from `b` to `a`, only the
        way from `a` to `b` is added.

    Returns
    -------
    networkx.Graph
        The `scenario` to pass to `forecast`. A new variable is the last argument of the emissions
        that see it.

    Raises
    ------
    ModelError
        If a station is unknown, a segment already runs from `a` to `b`, or an emission cannot take
        another variable.

    See Also
    --------
    fgfilter.close_segment : Closes a segment.
    fgfilter.forecast : Forecasts under the scenario.

    Notes
    -----
    Where states differ between segments, the new one has those most common at its two stations, and
    the mean is over the segments with those states. If all the open ones among them share a `tie`,
    it shares it too. A `Logit` counts by its `matrix`, and a `SemiMarkov` by the plain matrix with
    the same mean dwell times. The new segment then has no covariates, durations or `tie`.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = fg.transport_graph(nx.path_graph("ABC"))
    >>> H = fg.add_segment(G, "A", "C")
    >>> [node for node in H if node not in G]
    ['A->C', 'C->A']
    >>> list(H["A->C"])
    ['A:in', 'C:out']
    """
    G = graph_of(G)
    require_model(G)
    G = in_order(G)
    variables = read_model(_reopened(G), start=True).chains
    segments = _segments(G)
    _check_stations(segments, a, b)
    if (a, b) in segments:
        closed = "open_transition" in G.nodes[segments[a, b]]
        advice = " It is closed: to have it open, start from the model before the closure."
        raise ModelError(f"The segment from {a!r} to {b!r} already exists.{advice * closed}")
    typical = _typical_attributes(G, variables, segments, a, b) | _midpoint(G, a, b)
    H = _copy(G)
    for origin, destination in ((a, b), (b, a)):
        if (origin, destination) not in segments:
            name = f"{origin}->{destination}"
            add_variable(H, name, {**typical, "origin": origin, "destination": destination})
            for factor in _counters(G, origin, "in") + _counters(G, destination, "out"):
                _join(H, factor, name)
    return H


def closed_segments(G: AnyModel) -> list[Hashable]:
    """Return the variables that `close_segment` has closed."""
    if isinstance(G, PreparedModel):
        # Its graph is made anew at each request, which a stream should not pay for at every row.
        return G._keep("closed segments", lambda: closed_segments(G.to_graph()))
    return [node for node, attributes in G.nodes(data=True) if "open_transition" in attributes]


def _segments(G: nx.Graph) -> dict[Segment, Hashable]:
    """Return the variable of each (origin, destination), stubs included."""
    segments = {
        (attributes["origin"], attributes["destination"]): node
        for node, attributes in G.nodes(data=True)
        if "emission" not in attributes and {"origin", "destination"} <= attributes.keys()
    }
    if not segments:
        raise ModelError(
            "The model has no segments: no variable has an `origin` and a `destination`. "
            "Build it with transport_graph."
        )
    return segments


def _check_stations(segments: dict[Segment, Hashable], a: Hashable, b: Hashable) -> None:
    stations = list(dict.fromkeys(end for ends in segments for end in ends if end is not None))
    for station in (a, b):
        if not isinstance(station, Hashable) or station not in stations:
            hint = suggestion(station, stations) or f" Its stations are {listing(stations)}."
            raise ModelError(f"The model has no station {station!r}.{hint}")
    if a == b:
        raise ModelError(f"A segment joins two different stations, but both ends are {a!r}.")


def _adjacent(segments: dict[Segment, Hashable], station: Hashable) -> list[Hashable]:
    reached = (end for ends in segments if station in ends for end in ends)
    return list(dict.fromkeys(end for end in reached if end not in (station, None)))


def _counters(G: nx.Graph, station: Hashable, flow: str) -> list[Hashable]:
    """Return the factors that count one flow at a station."""
    return [
        node
        for node, attributes in G.nodes(data=True)
        if "emission" in attributes
        and (attributes.get("station"), attributes.get("flow")) == (station, flow)
    ]


def _copy(G: nx.Graph) -> nx.Graph:
    """Copy a model and its containers, so that an edit to one graph leaves the other alone."""
    H = G.copy()
    for _, attributes in H.nodes(data=True):
        for key, value in attributes.items():
            if isinstance(value, list | set | dict | np.ndarray):
                # A scope holds nodes, which may be equal only to themselves.
                attributes[key] = value.copy() if key == "scope" else deepcopy(value)
    return H


def _empty_state(states: np.ndarray) -> int:
    values = states.tolist()
    if 0 in values:
        return values.index(0)
    return 0 if states.dtype == object else int(states.argmin())


def _typical_attributes(
    G: nx.Graph, variables: Chains, segments: dict[Segment, Hashable], a: Hashable, b: Hashable
) -> dict[str, Any]:
    """Return the states, laws and tie of a new segment between two stations."""
    states = {
        name: tuple(variables.states(variables.number[name]).tolist()) for name in segments.values()
    }
    nearby = Counter(states[name] for ends, name in segments.items() if a in ends or b in ends)
    [(common, _)] = nearby.most_common(1)
    peers = {name: G.nodes[name] for name in states if states[name] == common}
    numbers = np.array([variables.number[name] for name in peers])
    transition = _row_to_row_matrices(variables, numbers).mean(axis=0)
    attributes = {
        "states": next(iter(peers.values()))["states"],
        "transition": transition.tolist(),
        # Of several stationary laws, this is the one that the uniform law leads to.
        "initial": long_run_laws(transition[None])[0].mean(axis=0).tolist(),
    }
    ties = [peer.get("tie") for peer in peers.values() if "open_transition" not in peer]
    if any(isinstance(peer.get("transition"), Transition) for peer in peers.values()):
        ties = []  # The new segment has a plain matrix, so it cannot share their parameters.
    if ties and ties[0] is not None and all(tie == ties[0] for tie in ties):
        attributes["tie"] = ties[0]
    return attributes


def _reopened(G: nx.Graph) -> nx.Graph:
    """Return a model in which each closed segment has its former transition."""
    H = G.copy()
    for _, attributes in H.nodes(data=True):
        if "open_transition" in attributes:
            attributes["transition"] = attributes["open_transition"]
    return H


def _row_to_row_matrices(variables: Chains, numbers: np.ndarray) -> np.ndarray:
    """Return matrices (n, L, L) with the moves and the mean dwell times of chains of one size."""
    matrices = np.array([variables.matrix(number) for number in numbers.tolist()])
    ending = 1 / variables.holds(numbers)[..., None]
    return ending * matrices + (1 - ending) * np.eye(matrices.shape[-1])


def _midpoint(G: nx.Graph, a: Hashable, b: Hashable) -> dict[str, Any]:
    """Return the `pos` attribute between two stations, or nothing if one has no position."""
    positions = {
        attributes["station"]: point
        for _, attributes in G.nodes(data=True)
        if "station" in attributes and (point := as_point(attributes.get("pos")))
    }
    return middle((a, b), positions)


def _join(H: nx.Graph, factor: Hashable, variable: Hashable) -> None:
    """Make a variable the last argument of a factor's emission."""
    attributes = H.nodes[factor]
    H.add_edge(factor, variable)
    if has_built_scope(attributes):
        attributes["built_scope"] += (variable,)
    if "scope" in attributes:
        attributes["scope"] = [*attributes["scope"], variable]
    count = len(set(nx.all_neighbors(H, factor)))
    try:
        signature = inspect.signature(attributes["emission"])
    except (TypeError, ValueError):
        return
    try:
        signature.bind("y", *range(count))
    except TypeError:
        raise ModelError(
            f"The emission of factor {factor!r} cannot take the new segment {variable!r}, which "
            f"makes {count} variables. Write it as emission(y, *x)."
        ) from None
