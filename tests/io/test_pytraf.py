"""What is written here gives the same equilibrium in another solver."""

import numpy as np
import pytest

import trafficeq as te
from tests.io.samples import town
from trafficeq import io

pytraf = pytest.importorskip("pytraf")


@pytest.fixture(params=["town", "SiouxFalls", "Anaheim"])
def problem(request):
    if request.param == "town":
        return town()
    folder = request.getfixturevalue("data") / "tntp" / request.param
    return io.read_network(folder), io.read_demand(folder)


def assert_same_flows(network, trips, net, demand):
    theirs = network.assign(trips, gap=1e-12, max_iter=2000)
    ours = te.assign(net, demand, utility="time", gap=1e-12)
    np.testing.assert_allclose(theirs.links.flow, ours.links["flow"], rtol=1e-5, atol=0.01)


@pytest.mark.filterwarnings("ignore:TNTP numbers nodes")
def test_tntp(tmp_path, problem):
    net, demand = problem[0].replace(turns=None), problem[1]
    io.write_network(net.with_columns(variance=1), tmp_path / "a_net.tntp", demand=demand)
    network = pytraf.Network.from_tntp(str(tmp_path / "a_net.tntp"))
    trips = pytraf.Demand.from_tntp(network, str(tmp_path / "a_trips.tntp"))
    assert_same_flows(network, trips, net, demand)


def test_gmns(tmp_path, problem):
    net, demand = problem
    io.write_network(net, tmp_path, demand=demand, length_unit=net.about.length_unit or "mi")
    closed = not net.nodes["through"].all()
    network = pytraf.Network.from_gmns(str(tmp_path), zone_nodes_are_centroids=closed)
    trips = pytraf.Demand.from_gmns(network, str(tmp_path / "demand.csv"))
    assert_same_flows(network, trips, net, demand)
