"""Read what `fgfilter report` names, and write its page."""

from __future__ import annotations

import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import pandas as pd

import fgfilter as fg

from ...errors import Cause, FGFilterError, FileFormatError, Message
from .. import inputs
from ..console import Console
from ..findings import unobserved
from ..parser import FLOWS
from .analysis import Recipe, analyse, family_of
from .page import Source, write_page
from .sentences import by_horizon, verdict

_ALONE = "No network was given, so each station stands alone. See --network."
_ONE_FLOW = "The counts do not say which flow they are, so they are taken as entries. See --flows."


class _Input(NamedTuple):
    """The stations, an unfitted model, its counts, and whether those are known to be flows."""

    network: nx.Graph
    model: nx.Graph
    counts: pd.DataFrame
    names_flows: bool = True


def report(options: Namespace, console: Console) -> None:
    """Do the subcommand, whose outputs have been checked."""
    read = _alone if options.network is None else _on_network
    network, G, y, names_flows = read(options, console)
    for line in unobserved(G, y):
        console.warn(line)
    known = inputs.covariates_and_exposure(options, G, y)
    recipe = Recipe(network, inputs.flows(G, y), inputs.holidays(options, y), known, family_of(y))
    recipe = replace(recipe, names_flows=names_flows)
    console.progress(f"Read {len(y):,} rows at {len(network):,} stations")
    with warnings.catch_warnings():
        # That warning advises a method, which a report does not take. The page gives its gist.
        warnings.filterwarnings("ignore", ".* seen through it alone")
        # Factors with no counts have been named above.
        warnings.filterwarnings("ignore", "No row has a value of")
        analysis = analyse(recipe, y, console.progress)
    title = Path(options.counts).name
    write_page(options.output, analysis, Source(title, y, list(console.warnings)))
    for when, scores in by_horizon(analysis):
        console.progress(verdict(scores, when)[1])
    console.progress(f"Wrote {options.output}")


def _on_network(options: Namespace, console: Console) -> _Input:
    network = inputs.network(options)
    try:
        return _Input(network, *inputs.model_and_counts(options, network))
    except FileFormatError as error:
        if options.flows is not None or Message.of(error).cause is not Cause.AMBIGUOUS_NAME:
            raise
    found = inputs.model_and_counts(Namespace(**vars(options) | {"flows": "in"}), network)
    console.warn(_ONE_FLOW)
    return _Input(network, *found)


def _alone(options: Namespace, console: Console) -> _Input:
    """Make a station of each column of the counts, or of each pair of entries and exits."""
    y, wanted = inputs.counts(options, None), FLOWS[options.flows or "both"]
    console.warn(_ALONE)
    named = [_names_flow(name) for name in map(str, y.columns)]
    if options.flows is None and any(named) and not all(named):
        console.warn(_ONE_FLOW)
    pairs = []
    for name in map(str, y.columns):
        station, _, flow = name.rpartition(":")
        if not _names_flow(name):
            station, flow = name, wanted[0]
        pairs.append((station, flow))
    flows = {flow for _, flow in pairs if flow in wanted}
    if not flows:
        raise FGFilterError(f"{options.counts} has no counts of --flows {options.flows}.")
    network = nx.empty_graph(dict.fromkeys(station for station, _ in pairs))
    G = fg.transport_graph(network, flows=flows)
    y.columns = [f"{station}:{flow}" for station, flow in pairs]
    if y.columns.has_duplicates:
        twice = y.columns[y.columns.duplicated()][0]
        raise FGFilterError(f"{options.counts} has two columns for {twice!r}.")
    y = y.reindex(columns=list(nx.get_node_attributes(G, "flow")))
    return _Input(network, G, y, any(named) or len(wanted) == 1)


def _names_flow(column: str) -> bool:
    station, _, flow = column.rpartition(":")
    return bool(station) and flow in FLOWS["both"]
