import numpy as np
import pandas as pd
import pytest

from tests.demand.towns import gates, grid, grid_tables, least, with_links
from trafficeq import InputError, Network, TrafficWarning
from trafficeq.demand import gravity_demand


def test_the_users_rows_come_first_and_keep_their_types():
    links, nodes = grid_tables()
    links = links.assign(
        link_id=np.arange(len(links)),
        way_id=2**60 + 1,
        lanes=pd.array([2] * len(links), "Int8"),
        variance=0.5,
        tunnel=True,
        name="High Street",
        kind=pd.Categorical(["street"] * len(links)),
        length=2.0,
    ).set_axis([f"link {number}" for number in range(len(links))])
    before = Network(links, nodes.assign(osm_id=2**60 + 1))
    net, _ = gravity_demand(before, zones=5, connectors=3)

    pd.testing.assert_frame_equal(
        net.links.head(len(links)).drop(columns="connector"), before.links
    )
    assert net.nodes["osm_id"].tolist() == [2**60 + 1] * 100 + [0] * 5
    assert net.nodes["through"].tolist() == [True] * 100 + [False] * 5
    assert net.links["connector"].tolist() == [False] * len(links) + [True] * 30
    assert net.links.index.is_unique and net.links["link_id"].is_unique
    added = net.links.tail(30)
    assert not added[["toll", "variance", "tunnel", "lanes", "alpha"]].to_numpy().any()
    assert np.isinf(added["capacity"]).all()
    assert (added[["length", "free_flow_time"]] > 0).all(axis=None)


@pytest.mark.parametrize(
    "ids",
    [
        pd.Index(np.arange(100) * 2 + 1, dtype="int32"),
        pd.Index(np.iinfo(np.int64).max - np.arange(100)),
        pd.Index([f"zone {number}" for number in range(100)]),
        pd.Index([str(number) for number in range(100)]),
    ],
)
def test_centroid_ids_are_new_and_of_the_same_type(ids):
    links, nodes = grid_tables()
    links = links.assign(from_node=ids[links["from_node"]], to_node=ids[links["to_node"]])
    net, demand = gravity_demand(Network(links, nodes.set_axis(ids)), zones=6)
    assert net.nodes.index.dtype == net.links["from_node"].dtype == ids.dtype
    assert set(demand["origin"]) == set(net.nodes.index) - set(ids)


def test_ids_too_narrow_for_centroids_are_refused():
    links, nodes = grid_tables()
    with pytest.raises(InputError, match="int8 leave no room"):
        gravity_demand(Network(links, nodes.set_axis(nodes.index.astype("int8"))), zones=40)


def test_links_indexed_by_their_ends_are_accepted():
    links, nodes = grid_tables()
    net = Network(links.set_axis(pd.MultiIndex.from_frame(links[["from_node", "to_node"]])), nodes)
    assert gravity_demand(net, zones=4)[0].links.index.is_unique


def test_connectors_prefer_main_roads_and_shun_motorways():
    links, nodes = grid_tables(20)
    row, next_row = links["from_node"] // 20, links["to_node"] // 20
    links["highway"] = np.where((row == 10) & (next_row == 10), "motorway", "residential")
    links.loc[(row == next_row) & (row % 5 == 2), "capacity"] = 3000
    links.loc[links["highway"] == "motorway", "capacity"] = 9000
    net, _ = gravity_demand(Network(links, nodes), zones=4)
    assert all(len(found) == 4 for found in gates(net).values())
    rows = np.array([node // 20 for found in gates(net).values() for node in found])
    assert 10 not in rows
    assert (rows % 5 == 2).mean() > 0.8  # a quarter of a zone may hold no main road


@pytest.mark.parametrize("seed", range(5))
def test_no_zone_straddles_a_toll_bridge(seed):
    (west, west_nodes), (east, east_nodes) = grid_tables(6), grid_tables(6, first=36, left=5.5)
    links = pd.concat([west, east]).assign(toll=0.0)
    links = with_links(with_links(links, (17, 48, 1.0), toll=3.0), (48, 17, 1.0), toll=0.0)
    net, demand = gravity_demand(
        Network(links, pd.concat([west_nodes, east_nodes])), zones=5, seed=seed
    )
    banks = {zone: {node >= 36 for node in found} for zone, found in gates(net).items()}
    assert all(len(bank) == 1 for bank in banks.values())
    in_east = {zone: bank.pop() for zone, bank in banks.items()}
    eastbound = ~demand["origin"].map(in_east) & demand["destination"].map(in_east)
    np.testing.assert_array_equal(least(net, demand, "toll"), 3.0 * eastbound)


@pytest.mark.parametrize("seed", range(5))
def test_every_zone_reaches_every_other_under_many_turn_bans(seed):
    links, nodes = grid_tables(8)
    links = links.sample(frac=0.8, random_state=seed).reset_index(drop=True)
    turns = links.reset_index(names="from_link").merge(
        links.reset_index(names="to_link"), left_on="to_node", right_on="from_node"
    )
    turns = turns[["from_link", "to_link"]].sample(frac=0.35, random_state=seed)
    net, demand = gravity_demand(Network(links, nodes, turns=turns), zones=20, seed=seed)
    assert len(net.turns) == len(turns)
    assert np.isfinite(least(net, demand)).sum() == 20 * 19


def test_connectors_keep_clear_of_turn_bans():
    chosen = gates(gravity_demand(grid(), zones=3)[0])
    inner = [node for found in chosen.values() for node in found if 0 < node % 10 < 9]
    turns = pd.DataFrame(
        [(n - 1, n, n + 1) for n in inner], columns=["from_node", "via_node", "to_node"]
    )
    net, _ = gravity_demand(grid().replace(turns=turns), zones=3)
    assert inner and set(inner).isdisjoint(set().union(*gates(net).values()))


def test_zoning_again_replaces_the_first_zoning():
    once = gravity_demand(grid(), zones=4)
    twice = gravity_demand(gravity_demand(grid(), zones=9)[0], zones=4)
    pd.testing.assert_frame_equal(once[0].links, twice[0].links, check_like=True)
    pd.testing.assert_frame_equal(once[1], twice[1])


def test_a_networks_own_zones_are_replaced_with_a_warning():
    net = grid()
    with pytest.warns(TrafficWarning, match="100 zones are replaced"):
        net, _ = gravity_demand(net.replace(nodes=net.nodes.assign(zone=range(100))), zones=4)
    assert net.nodes["zone"].count() == 4
