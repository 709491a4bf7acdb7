"""Small networks with coordinates, and an independent search over them."""

import networkx as nx
import numpy as np
import pandas as pd

from trafficeq import Network


def grid_tables(side=10, *, first=0, left=0.0):
    """Links and nodes of a two-way grid with blocks of side 1. Node `first + row * side + col`."""
    rng = np.random.default_rng(side)
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side), first).to_directed()
    links = pd.DataFrame(list(graph.edges), columns=["from_node", "to_node"])
    links = links.assign(free_flow_time=rng.uniform(1, 2, len(links)), capacity=600.0)
    row, col = np.divmod(np.arange(side * side), side)
    return links, pd.DataFrame({"x": left + col, "y": 1.0 * row}, index=first + row * side + col)


def grid(side=10):
    return Network(*grid_tables(side))


def grid_on_earth(side=10):
    """Blocks of 100 m in UTM zone 29, given in degrees."""
    import pyproj

    links, nodes = grid_tables(side)
    to_degrees = pyproj.Transformer.from_crs(32629, 4326, always_xy=True).transform
    nodes["x"], nodes["y"] = to_degrees(500_000 + 100 * nodes["x"], 4_500_000 + 100 * nodes["y"])
    return Network(links, nodes, crs=4326)


def with_links(links, *rows, **columns):
    extra = pd.DataFrame(rows, columns=["from_node", "to_node", "free_flow_time"])
    return pd.concat([links, extra.assign(**columns)], ignore_index=True)


def gates(net):
    """The street nodes of each zone."""
    leaving = net.links[net.links["connector"]]
    zone = leaving["from_node"].map(net.nodes["zone"])
    return leaving.groupby(zone)["to_node"].agg(set).to_dict()


def least(net, demand, column="free_flow_time"):
    """Each pair's least sum of a column, by NetworkX on the graph of allowed turns."""
    links, through = net.links.reset_index(drop=True), net.nodes["through"]
    banned = set(zip(net.turns["from_link"], net.turns["to_link"], strict=True))
    leaving = links.groupby("from_node").indices
    cost = links[column].to_numpy()
    graph = nx.DiGraph()
    for link, (tail, head) in enumerate(zip(links["from_node"], links["to_node"], strict=True)):
        graph.add_edge(("from", tail), link, weight=cost[link])
        graph.add_edge(link, ("to", head), weight=0)
        for onward in leaving.get(head, []) if through[head] else []:
            if (link, onward) not in banned:
                graph.add_edge(link, onward, weight=cost[onward])
    centroid = {zone: node for node, zone in net.nodes["zone"].dropna().items()}
    found = {
        zone: nx.single_source_dijkstra_path_length(graph, ("from", node))
        for zone, node in centroid.items()
    }
    pairs = zip(demand["origin"], demand["destination"], strict=True)
    return np.array([found[start][("to", centroid[end])] for start, end in pairs])
