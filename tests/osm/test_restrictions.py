import itertools

import networkx
import numpy as np
import pytest

from tests.osm.builders import Map, counted, pairs
from tests.osm.rules import RawRules

APPLIED = "turn restrictions applied"


def crossroads():
    """Ways 1 to 4 run from the west, north, east and south to node 5; way 5 goes on east."""
    roads = Map(n1=(-1, 0), n2=(0, 1), n3=(1, 0), n4=(0, -1), n5=(0, 0), n6=(1, 1), n7=(2, 0))
    for arm in (1, 2, 3, 4):
        roads.way(arm, [arm, 5])
    return roads.way(5, [3, 7]).way(6, [3, 6])


def banned(net):
    """Each ban as the nodes along it."""
    tail, head = net.links["from_node"], net.links["to_node"]
    turns = net.turns[["from_link", "via", "to_link"]].itertuples(index=False)
    return {(tail[a], *head[[a, *via, b]]) for a, via, b in turns}


@pytest.mark.parametrize(
    ("rule", "bans"),
    [
        (("no_left_turn", 1, 5, 2), {(1, 5, 2)}),
        (("no_u_turn", 1, 5, 1), {(1, 5, 1)}),
        (("only_straight_on", 1, 5, 3), {(1, 5, 1), (1, 5, 2), (1, 5, 4)}),
        (("no_left_turn", 1, [3], 6), {(1, 5, 3, 6), (1, 5, 3, 5, 3)}),
        (
            ("only_left_turn", 1, [3], 6),
            {(1, 5, 1), (1, 5, 2), (1, 5, 4), (1, 5, 3, 5), (1, 5, 3, 7)},
        ),
    ],
)
def test_what_a_relation_bans(tmp_path, rule, bans):
    net = crossroads().restrict(*rule).read(tmp_path)
    assert banned(net) == bans
    assert set(net.turns["relation_id"]) == {1}
    assert counted(net, APPLIED) == 1


def test_via_ways_may_be_split_and_listed_in_any_order(tmp_path):
    roads = Map().way(1, [1, 2]).way(2, [4, 3, 2]).way(3, [4, 5]).way(4, [5, 6]).side_streets(3)
    net = roads.restrict("no_straight_on", 1, [3, 2], 4).read(tmp_path)
    assert {ban for ban in banned(net) if len(set(ban)) == len(ban)} == {(1, 2, 3, 4, 5, 6)}


def test_no_entry_from_several_ways(tmp_path):
    roads = crossroads().restrict("no_entry", 1, 5, 2)
    roads.relations[1][0].append(("way", 3, "from"))
    assert banned(roads.read(tmp_path)) == {(1, 5, 2), (3, 5, 2)}


@pytest.mark.parametrize(
    ("kind", "tags", "binds"),
    [
        ("no_left_turn", {"except_": "psv;bicycle"}, True),
        ("no_left_turn", {"except_": "psv; motorcar"}, False),
        ("no_left_turn", {"hour_on": "07:00"}, False),
        ("no_left_turn", {"type": "restriction:hgv"}, False),
        ("no_right_turn_on_red", {}, False),
        (None, {"restriction__motorcar": "no_left_turn"}, True),
        (None, {"restriction__hgv": "no_left_turn"}, False),
        (None, {"restriction__conditional": "no_left_turn @ (07:00-09:00)"}, False),
    ],
)
def test_whom_a_relation_binds(tmp_path, kind, tags, binds):
    net = crossroads().restrict(kind, 1, 5, 2, **tags).read(tmp_path)
    assert len(net.turns) == binds
    assert counted(net, "turn restrictions that are part-time or not for cars") == (not binds)


@pytest.mark.parametrize(
    "rule", [("no_left_turn", 1, 3, 2), ("no_left_turn", 99, 5, 2), ("only_left_turn", 1, 5, 6)]
)
def test_broken_relations_are_counted(tmp_path, rule):
    net = crossroads().restrict(*rule).read(tmp_path)
    assert not len(net.turns)
    assert counted(net, "turn restrictions that are broken or not on these roads") == 1


def test_on_unsplit_ways_the_manoeuvre_tells_which_turn_is_meant(tmp_path):
    roads = crossroads().way(1, [1, 5, 3]).way(2, [2, 5])
    del roads.ways[3]
    net = roads.restrict("no_left_turn", 1, 5, 2).restrict("no_u_turn", 1, 5, 1).read(tmp_path)
    assert banned(net) == {(1, 5, 2), (1, 5, 1), (3, 5, 3)}


def test_a_street_that_bans_leave_no_way_out_of_is_dropped(tmp_path):
    roads = crossroads().way(4, [4, 5], "service").restrict("only_right_turn", 1, 5, 4)
    net = roads.read(tmp_path)
    assert 1 not in net.nodes.index
    assert (5, 2) in pairs(net)
    assert counted(net, "links cut off from the main network") == 2


def random_grid(seed, side=4):
    rng = np.random.default_rng(seed)
    roads = Map(**{f"n{1 + i}": divmod(i, side) for i in range(side**2)})
    ends = [
        (a, b)
        for a, b in itertools.combinations(roads.places, 2)
        if np.hypot(*np.subtract(roads.places[a], roads.places[b])) == 1
    ]
    for way, nodes in enumerate(ends, 1):
        roads.way(
            way, list(nodes), oneway=rng.choice(["no", "yes", "-1"], p=[0.8, 0.1, 0.1]).item()
        )
    for _ in range(12):
        source, target = 1 + rng.choice(len(ends), 2, replace=False)
        if via := set(ends[source - 1]) & set(ends[target - 1]):
            roads.restrict("no_left_turn", source, via.pop(), target)
    for node in rng.choice(list(roads.places), 8, replace=False).tolist():
        source, target = rng.choice([way for way, nodes in enumerate(ends, 1) if node in nodes], 2)
        roads.restrict(rng.choice(["no_left_turn", "only_left_turn"]).item(), source, node, target)
    return roads


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:The roads of")
def test_every_node_that_is_kept_can_legally_reach_every_other(tmp_path, seed):
    net = random_grid(seed).read(tmp_path)
    rules = RawRules(tmp_path / "map.osm")
    links = list(net.links[["way_id", "from_node", "to_node"]].itertuples())
    bans = set(zip(net.turns["from_link"], net.turns["to_link"], strict=True))
    moves = networkx.DiGraph()
    moves.add_nodes_from(range(len(links)))
    for a, b in itertools.product(links, repeat=2):
        if a.to_node == b.from_node:
            broken = rules.broken([(a.way_id, a.to_node), (b.way_id, b.to_node)])
            if (a.Index, b.Index) in bans:
                assert broken
            else:
                moves.add_edge(a.Index, b.Index)
                assert not broken & set(net.turns["relation_id"])
    assert networkx.is_strongly_connected(moves)
