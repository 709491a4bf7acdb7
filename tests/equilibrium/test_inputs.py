"""Inputs that assignment tools are known to get wrong."""

import numpy as np
import pandas as pd
import pytest

import trafficeq as te
from tests.cases import linear_links, trips, two_routes
from tests.checker import true_gap
from trafficeq.equilibrium.skim import least_cost_routes


def network(*rows, nodes=None, **columns):
    links = pd.DataFrame(list(rows), columns=["from_node", "to_node", "free_flow_time"])
    return te.Network(links.assign(**columns), nodes)


def test_a_pair_with_no_path():
    net, demand = network((1, 2, 1)), trips((1, 2, 5), (2, 1, 7.5))
    with pytest.raises(te.InputError, match=r"2 -> 1 \(7.5 trips\).*unreachable='skip'"):
        te.assign(net, demand)
    result = te.assign(net, demand, unreachable="skip")
    assert result.skipped.to_numpy().tolist() == [["all", 2, 1, 7.5, "no path"]]
    assert result.links["flow"].tolist() == [5] and "no path" in result.summary()


@pytest.mark.parametrize(
    "ids", [(7, 900, 12_000_000_000), (30, 10, 20), ("c", "a", "b"), (5, "x", 2)]
)
def test_any_ids(ids):
    a, b, c = ids
    result = te.assign(network((a, b, 1), (b, c, 2), (c, a, 4)), trips((a, c, 1), (c, b, 10)))
    paths = {(p.origin, p.destination): p.links.tolist() for p in result.paths.itertuples()}
    assert paths == {(a, c): [0, 1], (c, b): [2, 0]}
    assert result.links["from_node"].tolist() == [a, b, c]


def test_zones_name_their_centroids():
    nodes = pd.DataFrame({"zone": [2, 1, None]}, index=[1, 2, 3])
    result = te.assign(network((2, 3, 1), (3, 1, 1), nodes=nodes), trips((1, 2, 4)))
    assert result.paths[["origin", "destination", "flow"]].to_numpy().tolist() == [[1, 2, 4]]


@pytest.mark.parametrize("utility", ["time", "time + toll**2"])
def test_parallel_links_loops_and_free_cycles(utility):
    rows = (1, 2, 1), (1, 2, 1), (2, 2, 0), (2, 3, 0), (3, 2, 0), (2, 4, 0)
    result = te.assign(network(*rows, capacity=1), trips((1, 4, 6)), utility=utility, gap=1e-12)
    assert result.links["flow"].tolist() == pytest.approx([3, 3, 0, 0, 0, 6])


@pytest.mark.parametrize(("method", "gap"), [("pairwise", 1e-12), ("bfw", 1e-5)])
def test_odd_delay_parameters(method, gap):
    net = network(
        *[(1, 2, time) for time in (3, 1, 1, 1.2)],
        (2, 3, 0),
        alpha=[0, 0.15, 0.15, 1, 0.15],
        beta=[0, 0.5, 16.8, 0, 4],
        capacity=[0, 1, 10, 5, 1],
    )
    result = te.assign(net, trips((1, 3, 500)), method=method, gap=gap)
    assert result.links.notna().all().all()
    assert true_gap(result, lambda time: time) <= result.gap <= gap


@pytest.mark.parametrize("utility", ["time + toll", "time + toll**2"])
def test_closed_zones_are_not_crossed(utility):
    nodes = pd.DataFrame({"through": [False, False, True]}, index=[1, 2, 3])
    net = network((1, 2, 1), (2, 3, 1), (1, 3, 9), nodes=nodes, toll=[0, 0, 1])
    result = te.assign(net, trips((1, 3, 1), (1, 2, 2), (2, 3, 4)), utility=utility)
    assert result.links["flow"].tolist() == [2, 4, 1]


def test_repeated_and_intrazonal_pairs():
    result = te.assign(network((1, 2, 1)), trips((1, 2, 1), (1, 1, 9), (1, 2, 2), (2, 1, 0)))
    assert result.pairs["trips"].tolist() == result.links["flow"].tolist() == [3]
    assert result.skipped.to_numpy().tolist() == [["all", 1, 1, 9, "intrazonal"]]


@pytest.mark.parametrize("method", ["pairwise", "bfw"])
@pytest.mark.parametrize("rows", [[], [(1, 2, 0)], [(1, 1, 3)]])
def test_no_trips(rows, method):
    result = te.assign(two_routes(), trips(*rows), utility="time + toll**2", method=method)
    assert (result.converged, result.gap, result.objective, result.revenue) == (True, 0, 0, 0)
    assert result.paths.empty and not result.links["flow"].any() and "converged" in repr(result)


@pytest.mark.parametrize("bad", [np.nan, -1, np.inf, "many"])
def test_bad_trips_are_named(bad):
    with pytest.raises(te.InputError, match=r"row 1 \(2 -> 1\)"):
        te.assign(network((1, 2, 1)), trips((1, 2, 1), (2, 1, bad)))


def test_unknown_zones_are_named():
    with pytest.raises(te.InputError, match="4 trips from or to 77"):
        te.assign(network((1, 2, 1)), trips((1, 2, 1), (77, 1, 4)))


def test_the_default_utility_warns_of_tolls():
    with pytest.warns(te.TrafficWarning, match="ignores the tolls on 2 links"):
        te.assign(two_routes(), trips((1, 2, 1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "bwf"}, "Did you mean"),
        ({"gap": -1}, "gap must"),
        ({"gap": float("nan")}, "gap must"),
        ({"eps": "small"}, "eps must"),
        ({"threads": 0}, "threads must"),
        ({"max_iterations": 2.5}, "whole number"),
        ({"elasticity": 0.3}, "trips fall"),
        ({"elasticity": -0.3}, "column 'cost'"),
        ({"delay": "konical"}, "Did you mean 'conical'"),
        ({"delay": "free_flow_time/(1 + flow)"}, "never fall"),
        ({"delay": "free_flow_time + flow/lanes"}, "no column 'lanes'"),
        ({"start": "earlier"}, "Result"),
        ({"utility": "time + tol"}, "Did you mean 'toll'"),
        ({"utility": "time - toll"}, "decreases"),
        ({"utility": "time + log(toll)"}, "finite"),
        ({"utility": "toll"}, "rise with `time`"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(te.InputError, match=message):
        te.assign(two_routes(), trips((1, 2, 1)), **({"utility": "time"} | options))


def test_a_utility_that_falls_only_in_congestion_is_refused():
    with pytest.raises(te.InputError, match="decreases as time"):
        te.assign(linear_links((1, 2, 1, 1)), trips((1, 2, 70)), utility="time - time**2/100")


def test_inputs_are_left_alone_and_the_index_is_kept():
    links = pd.DataFrame({"from_node": 1, "to_node": 2, "free_flow_time": [1, 2]}, index=["b", "b"])
    demand = trips((1, 2, 3))
    copies = links.copy(), demand.copy()
    result = te.assign(te.Network(links), demand)
    assert links.equals(copies[0]) and demand.equals(copies[1])
    assert result.links["flow"].to_dict() == {"b": 0} and result.links["flow"].iloc[0] == 3


def test_skims_cover_pairs_without_trips():
    net = network((1, 2, 1), (2, 3, 2), (1, 3, 5), toll=[1, 1, 0], length=[4, 4, 1])
    result = te.assign(net, trips((1, 2, 1), (2, 3, 1)), utility="time + toll**2")
    skim = least_cost_routes(result).set_index(["origin", "destination"]).drop(columns="user_class")
    assert skim.loc[(1, 3)].to_dict() == {"time": 5, "toll": 0, "cost": 5, "distance": 1}
    assert skim.loc[(3, 1)].isna().all() and not skim.loc[(2, 2)].any() and len(skim) == 9


def test_the_notebook_summary_escapes_text():
    net = network((1, 2, 1)).replace(about=te.About(name="<b>x</b>", assumptions=("a < b",)))
    for html in (net._repr_html_(), te.assign(net, trips((1, 2, 1)))._repr_html_()):
        assert "<b>" not in html and "a &lt; b" in html


@pytest.mark.parametrize("time", np.arange(1, 21) / 10)
def test_a_steep_utility_loses_nothing_to_rounding(time):
    net = network((1, 2, time), (1, 2, time * (1 - 1e-9)), (1, 3, 1), toll=[5, 4, 13.3])
    demand, utility = trips((1, 2, 1e9), (1, 3, 1e-9)), "time + 1e6*max(toll - 5, 0)"
    dearer = net.with_columns(free_flow_time=[time, 9, 1])
    start = te.assign(dearer, demand, utility=utility)
    result = te.assign(net, demand, utility=utility, start=start, gap=1e-12)
    assert result.links["flow"].tolist() == [0, 1e9, 1e-9]


def test_terms_that_cancel():
    net = network((1, 2, 0), (2, 3, 0), (3, 1, 0), toll=1)
    for utility in ("1 + time + 0.3*toll - 0.1*toll - 0.2*toll", "time + (toll + 100)**2 - 10000"):
        result = te.assign(net, trips((1, 2, 1), (1, 3, 1)), utility=utility)
        assert result.links["flow"].tolist() == [2, 1, 0]


def test_a_node_that_is_a_number_in_one_column_and_text_in_the_other():
    net = network((1, "2", 1), (2, "X", 1), (1, "X", 10))
    assert te.assign(net, trips((1, "X", 1))).total_time == 2


def test_a_function_that_indexes_past_its_table():
    fares = np.arange(200.0)
    with pytest.raises(te.InputError, match="IndexError"):
        te.assign(
            two_routes(1e9), trips((1, 2, 1)), utility=lambda time, toll: time + fares[int(toll)]
        )


def test_a_function_that_bends_only_in_congestion():
    def late(time, toll):
        return time + toll**2 + (20 * (time - 31) if time > 31 else 0)

    result = te.assign(two_routes(), trips((1, 2, 5000)), utility=late, gap=1e-10)
    assert result.objective is None and true_gap(result, late) <= result.gap
