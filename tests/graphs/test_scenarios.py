import copy

import networkx as nx
import numpy as np
import pytest
from scipy.stats import poisson

import fgfilter as fg

LINE = ["Angel", "Bank", "Camden", "Dalston", "Euston"]


def model(network=None, states=3, **options):
    """A transport model in which every segment has its own matrix."""
    network = nx.path_graph(LINE) if network is None else network
    G = fg.transport_graph(network, states, **{"emission": fg.Poisson(4.0), **options})
    rng = np.random.default_rng(0)
    for name in segments(G):
        size = len(G.nodes[name]["initial"])
        G.nodes[name]["transition"] = rng.dirichlet(np.full(size, 2.0), size).tolist()
    return G


def segments(G):
    return [node for node in G if "emission" not in G.nodes[node]]


def change(G, H, **options):
    y = fg.simulate(G, 12, seed=1).observations
    before = fg.forecast(G, y, 4, **options).mean
    return fg.forecast(G, y, 4, scenario=H, **options).mean - before


def assert_only_these_move(difference, stations, sign):
    moved = [name for name in difference if name.rsplit(":", 1)[0] in stations]
    assert moved
    assert (sign * difference[moved].to_numpy() > 1e-6).all()
    np.testing.assert_allclose(difference.drop(columns=moved), 0, atol=1e-10)


@pytest.mark.parametrize("flows", [("in", "out"), "in", "out"])
@pytest.mark.parametrize(
    "options", [{}, {"method": "exact"}, {"partition": [["Bank->Camden", "Camden->Dalston"]]}]
)
def test_a_closure_lowers_and_a_new_line_raises_only_its_own_stations(flows, options):
    G = model(flows=flows)
    closed, added = fg.close_segment(G, "Bank", "Camden"), fg.add_segment(G, "Angel", "Dalston")
    assert_only_these_move(change(G, closed, **options), ["Bank", "Camden"], -1)
    assert_only_these_move(change(G, added, **options), ["Angel", "Dalston"], +1)


def test_the_scenarios_of_the_paper_move_only_their_stations_in_london(data):
    network = fg.read_network(data / "london" / "network.graphml")
    G = model(network, states=4)
    for make, pair, sign in [
        (fg.close_segment, ["Bank", "London Bridge"], -1),
        (fg.add_segment, ["Mile End", "North Greenwich"], +1),
    ]:
        assert_only_these_move(change(G, make(G, *pair), radius=0), pair, sign)


def test_a_new_line_has_the_mean_matrix_and_adds_its_stationary_flow():
    G = model()
    H = fg.add_segment(G, "Angel", "Euston")
    mean = np.mean([G.nodes[name]["transition"] for name in segments(G)], axis=0)
    values, vectors = np.linalg.eig(mean.T)
    law = vectors[:, values.real.argmax()].real
    law /= law.sum()
    for name in ("Angel->Euston", "Euston->Angel"):
        np.testing.assert_allclose(H.nodes[name]["transition"], mean)
        np.testing.assert_allclose(H.nodes[name]["initial"], law)
    np.testing.assert_allclose(change(G, H)["Euston:out"], 4.0 * law @ [0, 1, 2])


@pytest.mark.parametrize("matrix", [[[0, 1], [1, 0]], [[1, 0], [0, 1]]])
def test_periodic_and_reducible_chains_have_a_stationary_start(matrix):
    G = model(states=2)
    nx.set_node_attributes(G, dict.fromkeys(segments(G), matrix), "transition")
    H = fg.add_segment(G, "Angel", "Euston")
    np.testing.assert_allclose(H.nodes["Angel->Euston"]["initial"], [0.5, 0.5])


def test_a_station_that_is_cut_off_is_forecast_to_be_empty():
    G = model()
    y = fg.simulate(G, 5, seed=0).observations
    forecast = fg.forecast(G, y, 3, scenario=fg.close_segment(G, "Angel", "Bank"))
    for table in (forecast.mean, *forecast.interval()):
        assert (table[["Angel:in", "Angel:out"]].to_numpy() == 0).all()


@pytest.mark.parametrize(("make", "b"), [(fg.close_segment, "Bank"), (fg.add_segment, "Euston")])
def test_the_model_is_unchanged_even_by_edits_to_the_scenario(make, b):
    G = model()
    before = copy.deepcopy(G)
    H = make(G, "Angel", b)
    H.nodes["Camden->Bank"]["transition"][0][0] = 7
    assert nx.utils.graphs_equal(G, before)


def test_changes_chain_in_any_order():
    G = model()
    one = fg.add_segment(fg.close_segment(G, "Bank", "Camden"), "Angel", "Euston")
    other = fg.close_segment(fg.add_segment(G, "Angel", "Euston"), "Camden", "Bank")
    np.testing.assert_allclose(change(G, one), change(G, other), atol=1e-12)
    assert nx.utils.graphs_equal(fg.close_segment(one, "Bank", "Camden"), one)
    undone = fg.close_segment(fg.add_segment(G, "Angel", "Euston"), "Angel", "Euston")
    np.testing.assert_allclose(change(G, undone), 0, atol=1e-10)


def test_one_way_segments_close_from_either_end_and_gain_their_return():
    G = model(nx.path_graph(LINE, nx.DiGraph))
    difference = change(G, fg.close_segment(G, "Camden", "Bank"))
    assert list(difference.columns[difference.min() < -1e-9]) == ["Bank:in", "Camden:out"]
    assert set(fg.add_segment(G, "Camden", "Bank")) - set(G) == {"Camden->Bank"}


def test_a_new_line_adds_to_the_traffic_of_stubs():
    network = nx.path_graph(LINE, nx.DiGraph)
    network.add_node("Island")
    G = model(network)
    H = fg.add_segment(G, "Island", "Euston")
    assert set(H["Island:in"]) == {"Island->", "Island->Euston"}
    assert_only_these_move(change(G, H), ["Island", "Euston"], +1)


@pytest.mark.parametrize(
    ("states", "empty"), [([2, 1, 0], 2), ([-1, 0, 1], 1), ([3, 0.5, 2], 1), (["calm", "busy"], 0)]
)
def test_a_closure_pins_zero_or_the_lowest_value_or_the_first_label(states, empty, recwarn):
    H = fg.close_segment(model(states=states), "Angel", "Bank")
    assert ["still carries" in str(w.message) for w in recwarn] == [True] * (0.5 in states)
    for name in ("Angel->Bank", "Bank->Angel"):
        assert (np.array(H.nodes[name]["transition"])[:, empty] == 1).all()
        assert H.nodes[name]["initial"][empty] == 1


def test_a_new_line_takes_the_states_of_its_stations():
    G = model()
    matrix = [[0.9, 0.1], [0.3, 0.7]]
    for name in ("Angel->Bank", "Bank->Angel", "Dalston->Euston"):
        G.nodes[name].update(states=[0, 5], transition=matrix, initial=[0.5, 0.5])
    H = fg.add_segment(G, "Angel", "Euston")
    assert H.nodes["Angel->Euston"]["states"] == [0, 5]
    np.testing.assert_allclose(change(G, H)["Angel:in"], 4.0 * 5 * 0.25)


def test_a_new_line_comes_last_in_a_scope_and_lies_between_its_stations():
    network = nx.path_graph(4)
    nx.set_node_attributes(network, {i: (i, 2 * i) for i in network}, "pos")
    G = model(network)
    G.nodes["1:in"]["scope"] = ("1->0", "1->2")
    H = fg.add_segment(G, 1, 3)
    assert H.nodes["1:in"]["scope"] == ["1->0", "1->2", "1->3"]
    assert H.nodes["3->1"]["pos"] == (2, 4)
    assert_only_these_move(change(G, H), ["1", "3"], +1)


def test_fitting_a_scenario_keeps_closures_and_ties():
    G = fg.transport_graph(nx.path_graph(LINE), 2, fg.Poisson(4.0))
    nx.set_node_attributes(G, dict.fromkeys(segments(G), "all"), "tie")
    H = fg.add_segment(fg.close_segment(G, "Bank", "Camden"), "Angel", "Euston")
    y = fg.simulate(H, 30, seed=0).observations
    learnt = fg.fit(H, y, method="graph", max_iter=2).model.nodes(data="transition")
    np.testing.assert_array_equal(learnt["Bank->Camden"], [[1, 0], [1, 0]])
    np.testing.assert_allclose(learnt["Angel->Euston"], learnt["Angel->Bank"])


@pytest.mark.parametrize(
    ("make", "a", "b", "message"),
    [
        (fg.close_segment, "Bnak", "Angel", "no station 'Bnak'. Did you mean 'Bank'"),
        (fg.add_segment, "Angel", "eustn", "no station 'eustn'. Did you mean 'Euston'"),
        (fg.add_segment, "Angel", "Zoo", "no station 'Zoo'. Its stations are 'Angel'"),
        (fg.add_segment, "Angel", None, "no station None"),
        (fg.close_segment, ["Angel"], "Bank", r"no station \['Angel'\]"),
        (fg.close_segment, "Bank", "Euston", "no segment between .* joined to 'Angel', 'Camden'"),
        (fg.add_segment, "Bank", "Angel", "from 'Bank' to 'Angel' already exists"),
        (fg.add_segment, "Bank", "Bank", "both ends are 'Bank'"),
    ],
)
def test_a_wrong_pair_of_stations_is_explained(make, a, b, message):
    with pytest.raises(fg.ModelError, match=message):
        make(model(), a, b)


def test_models_that_cannot_be_changed_are_explained():
    with pytest.raises(fg.ModelError, match="It is closed"):
        fg.add_segment(fg.close_segment(model(), "Angel", "Bank"), "Angel", "Bank")
    with pytest.raises(fg.ModelError, match="transport_graph"):
        fg.close_segment(fg.edge_factors(nx.path_graph(3), fg.Poisson(1.0), states=2), 0, 1)
    G = model()
    G.nodes["Angel:in"]["emission"] = lambda y, x: poisson.logpmf(y, 1 + x)
    with pytest.raises(fg.ModelError, match="'Angel:in' cannot take the new segment"):
        fg.add_segment(G, "Angel", "Euston")


@pytest.mark.parametrize("closed", [False, True])
def test_a_new_segment_has_the_mean_dwell_times_of_segments_with_durations(closed):
    G = fg.transport_graph(nx.path_graph("ABC"), 2, fg.Poisson(10.0))
    for _, attributes in G.nodes(data=True):
        if "states" in attributes:
            attributes["transition"] = fg.SemiMarkov([[0, 1], [1, 0]], [[0, 0, 0, 1], [0, 1]])
    if closed:
        G = fg.close_segment(G, "A", "B")
    added = fg.add_segment(G, "A", "C").nodes["A->C"]
    np.testing.assert_allclose(added["transition"], [[3 / 4, 1 / 4], [1 / 2, 1 / 2]])
    np.testing.assert_allclose(added["initial"], [4 / 6, 2 / 6])
