import networkx as nx
import pytest

import trafficeq as te
from tests.io.samples import ends, rows
from trafficeq import io


def test_parallel_edges_and_attributes():
    graph = nx.MultiDiGraph(name="Pair")
    graph.add_node("a", pos=(0, 1), through=False)
    graph.add_node("alone")
    graph.add_edge("a", 7, travel_time=2, capacity=100, toll=1.5, variance=3)
    graph.add_edge("a", 7, travel_time=5, variance=1)
    net = io.read_network(graph)
    assert rows(net.links, "from_node", "to_node", "free_flow_time", "toll", "variance") == [
        ("a", 7, 2, 1.5, 3),
        ("a", 7, 5, 0, 1),
    ]
    assert net.nodes.loc["a", ["x", "y", "through"]].tolist() == [0, 1, False]
    assert net.nodes.index.tolist() == ["a", "alone", 7]


def test_undirected_edges_go_both_ways():
    graph = nx.Graph([(1, 2, {"weight": 4}), (2, 2, {"weight": 1})])
    assert ends(io.read_network(graph)) == [(1, 2), (2, 2), (2, 1)]


def test_other_names_and_labels():
    graph = nx.grid_2d_graph(1, 2)
    nx.set_edge_attributes(graph, 3.0, "delay")
    net = io.read_network(graph, columns={"delay": "free_flow_time"})
    assert ends(net) == [("(0, 0)", "(0, 1)"), ("(0, 1)", "(0, 0)")]


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.DiGraph([("a", "b", {"time": 1}), ("b", "c")]), "edge b -> c is blank"),
        (nx.path_graph(3), "no column for free_flow_time"),
        (nx.Graph(), "no column"),
    ],
)
def test_edges_without_a_time_are_refused(graph, message):
    with pytest.raises(te.InputError, match=message):
        io.read_network(graph)
