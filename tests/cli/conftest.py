import shlex
import shutil
from typing import NamedTuple

import pytest

from tests.scenario.cases import NETWORKS
from trafficeq.cli import main


class Ran(NamedTuple):
    status: int
    out: str
    remarks: list[str]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty folder to work in, but for the two-route case in `study`."""
    shutil.copytree(NETWORKS / "two-route-toll", tmp_path / "study")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def trafficeq(capsys):
    """Run a command line in this process."""

    def run(line):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        return Ran(status, out, [line for line in err.splitlines() if "compiling" not in line])

    return run
