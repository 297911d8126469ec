"""pyAgrum and pgmpy on ever larger outbreaks, until each runs out of time or memory.

Each gets the model unrolled into a Bayesian network, and is asked only about the last row.
"""

from __future__ import annotations

import multiprocessing
import signal
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from .outbreaks import INFECTIOUS, INITIAL, MATRIX, SUSCEPTIBLE, TEST, Outbreak, simulate

MOST_SECONDS = 10
MOST_BYTES = 4 * 10**9
PEOPLE = (4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 30, 50, 100, 200, 300, 500, 1000, 2000, 5000)

Inference = Callable[[], np.ndarray]
"""Returns the marginals (M, 3) at the last row. Setting one up is not timed."""


class Node(NamedTuple):
    """A node of a Bayesian network. Its table has an axis for each parent, and then its own."""

    name: str
    parents: list[str]
    table: np.ndarray


class Unrolled(NamedTuple):
    """A Bayesian network with parents before children, what was seen, and what is asked for."""

    nodes: list[Node]
    evidence: dict[str, int]
    targets: list[str]


class Attempt(NamedTuple):
    """A finished inference, and its seconds of CPU."""

    people: int
    seconds: float
    marginals: np.ndarray


def unroll(outbreak: Outbreak, split: bool) -> Unrolled:
    """Write an outbreak with a node for each person at each row, and one for each test.

    A move's table grows threefold with each contact. With `split` it becomes a chain of small ones
    instead, each of which gives the chance that one contact transmits.
    """
    rows, people = outbreak.tests.shape
    nodes = [Node(f"x0_{person}", [], INITIAL) for person in range(people)]
    evidence = {}
    for row, person in np.ndindex(rows, people):
        before = f"x{row}_{person}"
        after = f"x{row + 1}_{person}"
        contacts = [f"x{row}_{contact}" for contact in outbreak.contacts[person]]
        if split:
            nodes += _split_move(before, contacts, after, outbreak.rate)
        else:
            nodes.append(Node(after, [before, *contacts], _move(len(contacts), outbreak.rate)))
        if not np.isnan(outbreak.tests[row, person]):
            nodes.append(Node(f"test_{after}", [after], TEST))
            evidence[f"test_{after}"] = int(outbreak.tests[row, person])
    return Unrolled(nodes, evidence, [f"x{rows}_{person}" for person in range(people)])


def _move(contacts: int, rate: float) -> np.ndarray:
    """Return the table of a move, by the person's state, each contact's and the next state."""
    infectious = (np.indices((3,) * contacts) == INFECTIOUS).sum(axis=0)
    return _after_escaping((1 - rate) ** infectious)


def _after_escaping(escape: np.ndarray) -> np.ndarray:
    """Return the table (3, ..., 3) of a move, for each chance (...) of escaping all contacts."""
    table = np.stack([np.broadcast_to(law, (*escape.shape, 3)) for law in MATRIX])
    table[SUSCEPTIBLE] *= escape[..., None]
    table[SUSCEPTIBLE, ..., INFECTIOUS] += 1 - escape
    return table


def _split_move(before: str, contacts: list[str], after: str, rate: float) -> Iterator[Node]:
    """Yield a node for whether any contact so far has transmitted, and then the move itself."""
    if not contacts:
        yield Node(after, [before], MATRIX)
        return
    first = np.array([[1, 0], [1 - rate, rate], [1, 0]])
    further = np.stack([first, [[0, 1]] * 3])
    caught = [f"caught_{after}_{contact}" for contact in contacts]
    yield Node(caught[0], contacts[:1], first)
    for earlier, contact, name in zip(caught[:-1], contacts[1:], caught[1:], strict=True):
        yield Node(name, [earlier, contact], further)
    yield Node(after, [before, caught[-1]], _after_escaping(np.array([1.0, 0.0])))


def _with_pyagrum(network: Unrolled, algorithm: str) -> Inference:
    import pyagrum as gum

    gum.setNumberOfThreads(1)
    net = gum.BayesNet()
    for name, parents, table in network.nodes:
        net.add(gum.RangeVariable(name, name, 0, table.shape[-1] - 1))
        # pyAgrum puts each new parent on the first axis.
        for parent in reversed(parents):
            net.addArc(parent, name)
        net.cpt(name).fillWith(table.ravel().tolist())

    def infer() -> np.ndarray:
        engine = getattr(gum, algorithm)(net)
        engine.setEvidence(network.evidence)
        engine.setTargets(set(network.targets))
        engine.makeInference()
        return np.array([engine.posterior(name).toarray() for name in network.targets])

    return infer


def pyagrum_exact(outbreak: Outbreak) -> Inference:
    """Use a junction tree."""
    return _with_pyagrum(unroll(outbreak, split=False), "LazyPropagation")


def pyagrum_loopy(outbreak: Outbreak) -> Inference:
    """Use loopy belief propagation, which is approximate, with its own rule for stopping."""
    return _with_pyagrum(unroll(outbreak, split=True), "LoopyBeliefPropagation")


def pgmpy_exact(outbreak: Outbreak) -> Inference:
    """Use variable elimination, in one query."""
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.inference import VariableElimination
    from pgmpy.models import DiscreteBayesianNetwork

    network = unroll(outbreak, split=False)
    net = DiscreteBayesianNetwork()
    for name, parents, table in network.nodes:
        net.add_node(name)
        net.add_edges_from((parent, name) for parent in parents)
        *given, size = table.shape
        net.add_cpds(TabularCPD(name, size, table.reshape(-1, size).T, parents, given))

    def infer() -> np.ndarray:
        laws = VariableElimination(net).query(
            network.targets, network.evidence, joint=False, show_progress=False
        )
        return np.array([laws[name].values for name in network.targets])

    return infer


PEERS = {
    "pyAgrum's junction tree": pyagrum_exact,
    "pgmpy's variable elimination": pgmpy_exact,
    "pyAgrum's loopy belief propagation": pyagrum_loopy,
}


def largest(peer: str) -> tuple[Attempt | None, str]:
    """Return a peer's last success on the random network, and what stopped it at the next size."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_climb, args=(peer, sender))
    process.start()
    sender.close()
    attempts: list[Attempt] = []
    reason = ""
    try:
        while isinstance(message := receiver.recv(), Attempt):
            attempts.append(message)
        reason = message
    except EOFError:
        pass
    process.join()

    if len(attempts) == len(PEOPLE):
        return attempts[-1], "no larger model was tried"
    if process.exitcode == -signal.SIGPROF:
        reason = f"over {MOST_SECONDS} s"
    reason = reason or f"exit status {process.exitcode}"
    return attempts[-1] if attempts else None, f"{PEOPLE[len(attempts)]} people: {reason}"


def _climb(peer: str, sender: Connection) -> None:
    """Send an `Attempt` for each size. A signal ends this process if one takes too long."""
    import resource

    import psutil

    # The limit is on what the peer allocates beyond its imports.
    PEERS[peer](simulate("random", PEOPLE[0]))
    most = psutil.Process().memory_info().vms + MOST_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (most, most))
    for people in PEOPLE:
        try:
            infer = PEERS[peer](simulate("random", people))
            signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
            start = time.process_time()
            marginals = infer()
            signal.setitimer(signal.ITIMER_PROF, 0)
        except Exception as error:
            sender.send(f"{type(error).__name__}: {str(error).strip()[:100]}")
            return
        sender.send(Attempt(people, time.process_time() - start, marginals))
