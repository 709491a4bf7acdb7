"""Small scenarios with closed forms."""

import shutil
from pathlib import Path

import pytest

from trafficeq.scenario import Scenario

NETWORKS = Path(__file__).parents[2] / "networks"


def two_routes(folder=None):
    """2,000 trips. A motorway whose toll is worth g minutes carries 1500 - 50*g of them.

    With a folder, the files are copied there, for a test to alter.
    """
    source = NETWORKS / "two-route-toll"
    return Scenario.read(shutil.copytree(source, folder) if folder else source)


def on_motorway(result):
    return pytest.approx(result.links["flow"].iloc[0], rel=1e-6, abs=1e-6)
