import numpy as np
import pandas as pd
import pytest

from tests.demand.towns import grid, grid_on_earth, grid_tables, with_links
from trafficeq import InputError, Network
from trafficeq.demand import gravity_demand, snap_demand


def journeys(*rows):
    return pd.DataFrame(rows, columns=["origin_x", "origin_y", "destination_x", "destination_y"])


def test_ends_move_to_the_nearest_node_by_metres():
    trips = journeys((500_130, 4_500_240, 500_900, 4_500_890)).assign(trips=7, purpose="work")
    row = snap_demand(grid_on_earth(), trips, crs=32629).iloc[0]
    assert row[["origin", "destination", "trips", "purpose"]].tolist() == [21, 99, 7, "work"]
    assert row[["origin_distance", "destination_distance"]].tolist() == pytest.approx(
        [50, 10], 1e-3
    )


def test_motorways_and_traps_are_passed_over():
    links, nodes = grid_tables()
    nodes.loc[100] = [4.4, 4.4]
    links = with_links(with_links(links, (44, 100, 1.0)), (77, 88, 1.0), highway="motorway")
    demand = snap_demand(Network(links, nodes), journeys((4.4, 4.4, 7.2, 7.0)))
    assert demand[["origin", "destination", "trips"]].to_numpy().tolist() == [[44, 78, 1]]


def test_trips_can_go_to_zones():
    zones = pd.DataFrame({"zone": ["low", "high"], "x": [1, 8], "y": [1, 8]})
    net, _ = gravity_demand(grid(), zones=zones)
    demand = snap_demand(net, journeys((7, 7, 3, 2)), to="zones", max_distance=3)
    assert demand[["origin", "destination"]].to_numpy().tolist() == [["high", "low"]]


def test_nodes_are_never_mistaken_for_zones():
    net, _ = gravity_demand(grid(), zones=pd.DataFrame({"x": [1, 8], "y": [1, 8]}))
    with pytest.raises(InputError, match="also the ids of zones"):
        snap_demand(net, journeys((0, 0, 1, 0)))


def test_no_trips_give_no_demand():
    assert snap_demand(grid_on_earth(), journeys()).empty


@pytest.mark.parametrize(
    ("trips", "options", "message"),
    [
        (journeys((1, 1, 2, 2), (1, 1, 50, 2)), {}, "destination of trips row 1"),
        (journeys((np.nan, 1, 2, 2)), {}, "origin of trips row 0 is blank"),
        (journeys((1.4, 1, 2, 2)), {"max_distance": 0.3}, "more than 0.3"),
        (journeys((1, 1, 2, 2)), {"to": "zones"}, "no zones"),
        (journeys((1, 1, 2, 2)).assign(trips=-1), {}, "'trips'"),
        (pd.DataFrame({"origin": [1]}), {}, "no column 'origin_x'"),
    ],
)
def test_bad_trips_are_named(trips, options, message):
    with pytest.raises(InputError, match=message):
        snap_demand(grid(), trips, **options)
