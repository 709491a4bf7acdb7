import numpy as np
import pandas as pd
import pytest

from tests.demand.towns import grid, grid_tables, least, with_links
from trafficeq import InputError, Network, assign, read_network
from trafficeq.demand import gravity_demand

CORNERS = pd.DataFrame({"x": [1, 8, 1, 8], "y": [1, 1, 8, 8]}, index=[30, 10, 20, 40])


@pytest.mark.parametrize("zones", [2, 3, 12, 100])
def test_every_pair_of_zones_shares_the_trips(zones):
    net, demand = gravity_demand(grid(), zones=zones, trips=1000)
    assert net.nodes["zone"].count() == zones
    assert len(demand) == zones * (zones - 1)
    assert (demand["origin"] != demand["destination"]).all()
    assert demand["trips"].sum() == pytest.approx(1000, rel=1e-12)
    assert "Synthetic" in demand.attrs["assumptions"][0]


def test_the_seed_decides():
    first, again, other = (gravity_demand(grid(), zones=9, seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first[0].links, again[0].links)
    pd.testing.assert_frame_equal(first[1], again[1], check_exact=True)
    assert not first[1].equals(other[1])


def test_mean_time_is_fitted_over_parallel_and_instant_links():
    links, nodes = grid_tables()
    links = with_links(links, (44, 45, 50.0), (54, 55, 0.0), (55, 54, 0.0), (23, 23, 0.0))
    net, demand = gravity_demand(Network(links, nodes), zones=15, mean_time=5.5)
    assert np.average(least(net, demand), weights=demand["trips"]) == pytest.approx(5.5, rel=1e-7)


def test_log_trips_are_an_origin_term_plus_a_destination_term_less_time():
    net, demand = gravity_demand(grid(), zones=8)
    terms = pd.get_dummies(demand[["origin", "destination"]].astype(str)).to_numpy(float)
    terms = np.column_stack([terms, least(net, demand)])
    fit = np.linalg.lstsq(terms, np.log(demand["trips"]))[0]
    np.testing.assert_allclose(terms @ fit, np.log(demand["trips"]), atol=1e-8)
    assert fit[-1] < 0


def test_the_unit_of_time_does_not_matter():
    net = grid()
    seconds = net.with_columns(free_flow_time=60 * net.links["free_flow_time"])
    pd.testing.assert_frame_equal(*(gravity_demand(n, zones=8)[1] for n in (net, seconds)))


def test_both_margins_hold_and_attractions_are_scaled():
    zones = CORNERS.assign(productions=[100, 200, 300, 0], attractions=[2, 1, 0, 3])
    _, demand = gravity_demand(grid(), zones=zones)
    sent, received = (demand.groupby(end)["trips"].sum() for end in ("origin", "destination"))
    assert sent.to_dict() == pytest.approx({30: 100, 10: 200, 20: 300})
    assert received.to_dict() == pytest.approx({30: 200, 10: 100, 40: 300})


@pytest.mark.parametrize("figures", [[900, 50, 30, 20], [1000, 0, 0, 0]])
@pytest.mark.parametrize(
    ("column", "end"), [("productions", "origin"), ("attractions", "destination")]
)
def test_one_margin_is_enough_however_lopsided(column, end, figures):
    _, demand = gravity_demand(grid(), zones=CORNERS.assign(**{column: figures}), trips=2000)
    totals = demand.groupby(end)["trips"].sum().reindex(CORNERS.index, fill_value=0)
    np.testing.assert_allclose(totals, 2 * np.array(figures), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zones": 1}, "zones must be a whole number of at least 2"),
        ({"zones": 101}, "more than the 100 places"),
        ({"zones": 5, "trips": -1}, "trips must be"),
        ({"zones": 5, "connectors": 0}, "connectors must be"),
        ({"zones": 5, "mean_time": 0.01}, "out of reach: these zones allow from about"),
        ({"zones": 5, "mean_time": 500}, "out of reach"),
        ({"zones": CORNERS.assign(productions=0)}, "productions are all zero"),
        ({"zones": CORNERS.assign(attractions=[1, np.nan, 1, 1])}, "row 1"),
        ({"zones": CORNERS.assign(productions=[9, 1, 1, 1], attractions=[9, 1, 1, 1])}, "Zone 30"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        gravity_demand(grid(), **options)


def test_a_network_needs_coordinates_and_a_way_back():
    links, nodes = grid_tables()
    with pytest.raises(InputError, match="columns x and y"):
        gravity_demand(Network(links), zones=4)
    with pytest.raises(InputError, match="both directions"):
        gravity_demand(Network(links.query("from_node < to_node"), nodes), zones=4)


def test_maribor_gets_trips_on_tolled_and_free_roads(data):
    net = read_network(data / "osm" / "maribor_clean.osm.gz", toll_per_km=0.09)
    net, demand = gravity_demand(net, zones=40, trips=20_000)
    result = assign(net, demand, utility="time + 3*toll + 0.5*toll**2", gap=1e-4)
    assert result.skipped.empty
    assert 0.02 < result.share_paying < 0.5
