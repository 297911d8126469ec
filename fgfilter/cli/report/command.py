"""Read what `fgfilter report` names, and write its page."""

from __future__ import annotations

import warnings
from argparse import Namespace
from pathlib import Path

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


def report(options: Namespace, console: Console) -> None:
    """Do the subcommand, whose outputs have been checked."""
    read = _alone if options.network is None else _on_network
    network, G, y = read(options, console)
    for line in unobserved(G, y):
        console.warn(line)
    known = inputs.covariates_and_exposure(options, G, y)
    recipe = Recipe(network, inputs.flows(G, y), inputs.holidays(options, y), known, family_of(y))
    console.progress(f"Read {len(y):,} rows at {len(network):,} stations")
    with warnings.catch_warnings():
        # That warning advises a method, which a report does not take. The page gives its gist.
        warnings.filterwarnings("ignore", ".* seen through it alone")
        analysis = analyse(recipe, y, console.progress)
    title = Path(options.counts).name
    write_page(options.output, analysis, Source(title, y, list(console.warnings)))
    for when, scores in by_horizon(analysis):
        console.progress(verdict(scores, when)[1])
    console.progress(f"Wrote {options.output}")


def _on_network(options: Namespace, console: Console) -> tuple[nx.Graph, nx.Graph, pd.DataFrame]:
    network = inputs.network(options)
    try:
        return network, *inputs.model_and_counts(options, network)
    except FileFormatError as error:
        if options.flows is not None or Message.of(error).cause is not Cause.AMBIGUOUS_NAME:
            raise
    found = inputs.model_and_counts(Namespace(**vars(options) | {"flows": "in"}), network)
    console.warn(_ONE_FLOW)
    return network, *found


def _alone(options: Namespace, console: Console) -> tuple[nx.Graph, nx.Graph, pd.DataFrame]:
    """Make a station of each column of the counts, or of each pair of entries and exits."""
    y, wanted = inputs.counts(options, None), FLOWS[options.flows or "both"]
    console.warn(_ALONE)
    pairs = []
    for name in map(str, y.columns):
        station, _, flow = name.rpartition(":")
        if not (station and flow in FLOWS["both"]):
            station, flow = name, wanted[0]
            if len(wanted) > 1:
                console.warn(_ONE_FLOW)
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
    return network, G, y.reindex(columns=list(nx.get_node_attributes(G, "flow")))
