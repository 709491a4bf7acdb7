"""What only a real process shows: imports, signals and pipes."""

import os
import subprocess
import sys
import time

import pandas as pd
import pytest

import trafficeq as te

COMMAND = [sys.executable, "-m", "trafficeq"]
PATIENCE = 300  # seconds; the kernels may have to be compiled

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def imported(*arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    return ran.stdout, {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}


@pytest.mark.parametrize("arguments", [["--version"], ["--help"], ["assign", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    out, modules = imported(*arguments)
    assert "trafficeq" in out and "argparse" in modules
    assert not modules & {"numpy", "pandas", "numba"}


def test_a_plain_network_imports_only_what_it_needs():
    _, modules = imported("assign", "study", "--set", "network.nodes=")
    assert "numba" in modules
    assert not modules & {"matplotlib", "geopandas", "osmium", "pooch", "distributed", "h5py"}


@posix
@pytest.mark.parametrize("arguments", [["--help"], ["assign", "study"]])
def test_a_closed_pipe_is_quiet_and_loses_no_file(folder, arguments):
    reading, writing = os.pipe()
    os.close(reading)
    ran = subprocess.run([*COMMAND, *arguments], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert ran.returncode == 0
    assert all(b"compiling" in line for line in ran.stderr.splitlines())
    assert (folder / "out/map.html").exists() == ("assign" in arguments)


@posix
def test_ctrl_c_keeps_the_last_iterate():
    script = """
import os, signal, sys
from trafficeq.cli import main
from trafficeq.scenario import solve

def press_ctrl_c(row):
    if row["iteration"] == 3:
        os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
assign = solve.assign
solve.assign = lambda *args, **options: assign(*args, **options | {"callback": press_ctrl_c})
sys.exit(main())
"""
    flags = ["--method", "msa", "--gap", "0", "--set", "network.nodes=", "--set", "name=Liège"]
    ran = subprocess.run(
        [sys.executable, "-c", script, "assign", "study", *flags],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert ran.returncode == 130 and "Traceback" not in ran.stderr
    result = te.load("out")
    assert (result.status, len(result.history)) == ("interrupted", 3)


def test_a_killed_sweep_resumes(folder, trafficeq):
    with subprocess.Popen([*COMMAND, "sweep", "study"], stdout=subprocess.DEVNULL) as process:
        deadline = time.monotonic() + PATIENCE
        while not (folder / "out/sweep.csv").exists() and time.monotonic() < deadline:
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    done = {file: file.stat().st_mtime_ns for file in folder.glob("out/runs/[0-9a-f]*.json")}
    assert 0 < len(done) < 10

    status, out, _ = trafficeq("sweep study")
    assert status == 0 and f"of which {len(done)} were already there" in out and "made up" in out
    assert done == {file: file.stat().st_mtime_ns for file in done}
    assert pd.read_csv("out/sweep.csv")["revenue"].iloc[-1] == pytest.approx(2000)
