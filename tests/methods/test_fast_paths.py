"""Each shortcut of the methods is really taken. Other files check that the answers are right."""

import threading

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.compiler import direct
from fgfilter.compiler.threads import Threads
from fgfilter.methods import coupling, likelihood_tables
from fgfilter.methods.auto import partitions
from fgfilter.methods.log_moves import LogMoves
from fgfilter.methods.parts import Part
from fgfilter.methods.passes import Passes
from tests.methods.meters import gaussian

STICKY = [[0.9, 0.1], [0.2, 0.8]]


@pytest.fixture
def chain():
    return gaussian(nx.path_graph(4), 9, STICKY)


@pytest.fixture
def calls(monkeypatch):
    """Give a function that watches another, and returns the list of its calls' arguments."""

    def watch(owner, name):
        function = getattr(owner, name)
        seen = []

        def spy(*arguments, **keywords):
            seen.append(arguments)
            return function(*arguments, **keywords)

        monkeypatch.setattr(owner, name, spy)
        return seen

    return watch


def test_steps_run_compiled(chain, calls):
    interpreted = calls(direct, "run")
    compiled = calls(Threads, "run")
    fg.smooth(*chain)
    assert compiled
    assert not interpreted


@pytest.mark.parametrize(("partition", "sweeps"), [(None, 3), ([[0, 1, 2, 3]], 1)])
def test_blocks_that_share_no_factor_get_one_sweep(chain, calls, partition, sweeps):
    passes = calls(Passes, "forward")
    fg.smooth(*chain, partition=partition, method="refined")
    assert len(passes) == sweeps


def test_the_tables_of_a_short_sequence_serve_every_sweep(chain, calls):
    made = calls(likelihood_tables, "scale_tables")
    fg.smooth(*chain, method="refined")
    assert len(made) == 1


def test_built_in_families_fill_their_tables_on_other_threads(chain, monkeypatch):
    def on_a_thread(self, work, count, cost):
        thread = threading.Thread(target=work, args=[slice(0, count)], name="helper")
        thread.start()
        thread.join()

    (family,) = fg.filter(*chain)._engine.emissions.families
    fill = type(family).log_likelihood
    threads = []

    def spy(*arguments):
        threads.append(threading.current_thread().name)
        fill(*arguments)

    monkeypatch.setattr(Threads, "divide", on_a_thread)
    monkeypatch.setattr(type(family), "log_likelihood", spy)
    fg.filter(*chain)
    assert threads == ["helper"]


def test_the_likelihood_is_worked_out_only_when_read_and_once(chain, calls):
    passes = calls(Passes, "forward")
    posterior = fg.filter(*chain)
    assert [step.likelihood for _, step, *_ in passes] == [False]
    assert posterior.log_likelihood == posterior.log_likelihood
    assert [step.likelihood for _, step, *_ in passes] == [False, True]


def test_the_marginals_of_single_chains_take_the_place_of_their_beliefs(chain):
    posterior = fg.filter(*chain)
    assert np.shares_memory(posterior.marginals, posterior._beliefs._beliefs)


def test_a_forecast_keeps_one_belief_and_no_likelihood(chain, calls):
    passes = calls(Passes, "forward")
    fg.forecast(*chain, 2)
    assert [(step.likelihood, len(beliefs)) for _, step, beliefs in passes] == [(False, 1)]


@pytest.mark.parametrize(("states", "groups"), [(None, 0), ({0: [1] * 9}, 1)])
def test_the_moves_of_each_row_are_written_out_only_if_they_differ_and_once(
    chain, calls, states, groups
):
    written = calls(LogMoves, "_group")
    fg.smooth(*chain, method="structured", sweeps=3, states=states)
    assert len(written) == groups


def test_auto_makes_the_engines_of_its_parts_once(chain, calls):
    made = calls(Part, "engine")
    fg.smooth(*chain, method="auto")
    assert len(made) == 1


def test_auto_tries_sizes_of_block_on_a_sample_of_a_large_model(calls, monkeypatch):
    monkeypatch.setattr(partitions, "_SAMPLE", 10)
    monkeypatch.setattr(partitions, "_BLOCK_CELLS", (4, 16))
    tried = calls(partitions, "_priced")
    partitions.affordable_partitions.cache_clear()
    fg.Stream(gaussian(nx.path_graph(30), 1, STICKY)[0], method="auto")
    assert [len(structure.sizes) for structure, *_ in tried] == [10, 10, 30]
    partitions.affordable_partitions.cache_clear()


def test_the_coupling_of_like_factors_is_measured_once(chain, calls):
    model = fg.filter(*chain)._engine.model
    measured = calls(coupling, "_coupling")
    assert len(coupling.couplings(model)) == 3
    assert len(measured) == 1
