"""`run_sweep`: plan the runs, hand out those that are not done, and keep the table."""

import json
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd

from trafficeq.equilibrium.progress import progress_bar
from trafficeq.errors import ConvergenceWarning, TrafficWarning, warn
from trafficeq.io.files import as_path
from trafficeq.scenario import Scenario
from trafficeq.scenario.inputs import Reader, sources
from trafficeq.scenario.job import Job
from trafficeq.scenario.solve import Solver
from trafficeq.sweep.attempt import Outcome, attempt, failure
from trafficeq.sweep.grid import Point, grid_points
from trafficeq.sweep.ledger import PENDING, Ledger, Row, failed_row

Runner = Callable[[Iterable[Job]], Generator[tuple[Job, Outcome], None, None]]

_SECONDS_BETWEEN_TABLES = 5


def run_sweep(
    scenario: Scenario | str | PathLike[str],
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    out: str | PathLike[str],
    client: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run a scenario with every combination of some settings.

    Parameters
    ----------
    scenario
        A scenario, or the path of its file.
    grid
        A list of values for each dotted key, as in ``{"toll_multiplier": [0, 1, 2]}``.
        By default, the scenario's ``[sweep]`` table.
    out
        The folder for ``sweep.csv`` and a saved result for each run. A run that is already
        there, with the same settings, data and version of trafficeq, is not repeated.
    client
        A Dask client, or the address of a scheduler. By default the runs take place here, one
        after another. The results are the same.
    progress
        Whether to show a progress line. By default only in a terminal or a notebook.

    Returns
    -------
    DataFrame
        A row a run: the grid's keys, then `status`, `gap`, `iterations`, `trips`, `total_time`,
        `revenue`, `share_paying`, `objective`, `seconds`, `reused`, `result` (the folder, for
        `load`), `message` (its warnings or its error) and `assumptions`.

    Warns
    -----
    TrafficWarning
        If runs fail, stop short or warn. The others are not affected.
    """
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.read(scenario)
    points = grid_points(scenario, grid)
    with ExitStack() as stack:
        runner: Runner = _run_here
        if client is not None:
            from trafficeq.sweep.cluster import connected, run_on_cluster

            runner = partial(run_on_cluster, client=stack.enter_context(connected(client)))
        ledger = Ledger(as_path(out))
        bar = stack.enter_context(progress_bar(progress, total=len(points), unit="run"))
        table = _Sweep(points, Reader(scenario._folder), ledger, bar.update).run(runner)
    _report(points, table)
    return table


class _Sweep:
    """The rows of a sweep as they fill in. Points with the same job share one run."""

    def __init__(
        self, points: list[Point], reader: Reader, ledger: Ledger, tick: Callable[[], object]
    ) -> None:
        self._points, self._reader, self._ledger, self._tick = points, reader, ledger, tick
        self._rows: list[Row] = [PENDING] * len(points)
        self._waiting: dict[str, list[int]] = {}

    def run(self, runner: Runner) -> pd.DataFrame:
        """The table, which is also on disk as it fills in and however the sweep ends."""
        due = 0.0
        try:
            with closing(runner(self._jobs_to_do())) as ended:
                for job, outcome in ended:
                    row = self._ledger.keep(job, outcome)
                    for position in self._waiting.pop(job.fingerprint):
                        self._fill(position, row)
                    if time.monotonic() >= due:
                        self._ledger.write_table(self._points, self._rows)
                        due = time.monotonic() + _SECONDS_BETWEEN_TABLES
        finally:
            table = self._ledger.write_table(self._points, self._rows)
        return table

    def _jobs_to_do(self) -> Iterator[Job]:
        for position in _by_source(self._points):
            try:
                job = self._reader.job(self._points[position].settings)
            except Exception as error:
                self._fill(position, failed_row(failure(error)))
                continue
            if job.fingerprint in self._waiting:
                self._waiting[job.fingerprint].append(position)
            elif row := self._ledger.find(job):
                self._fill(position, row)
            else:
                self._waiting[job.fingerprint] = [position]
                yield job

    def _fill(self, position: int, row: Row) -> None:
        self._rows[position] = row
        self._tick()


def _by_source(points: list[Point]) -> list[int]:
    """The positions, with those that share a network together, so that it is read once."""
    networks: dict[str, dict[str, list[int]]] = {}
    for position, point in enumerate(points):
        network, *demand = sources(point.settings)
        demands = networks.setdefault(json.dumps(network), {})
        demands.setdefault(json.dumps(demand), []).append(position)
    return [each for demands in networks.values() for group in demands.values() for each in group]


def _run_here(jobs: Iterable[Job]) -> Generator[tuple[Job, Outcome], None, None]:
    solver = Solver(progress=False)
    for job in jobs:
        yield job, attempt(solver, job)


def _report(points: list[Point], table: pd.DataFrame) -> None:
    """One warning for the runs that failed, one for those cut short, and one for the rest."""
    failed, converged = table["status"] == "failed", table["status"] == "converged"
    kinds = {
        "failed": failed,
        "stopped short": ~failed & ~converged,
        "warned": converged & (table["message"] != ""),
    }
    for what, which in kinds.items():
        if which.any():
            first = int(which.argmax())
            text = (
                f"{which.sum():,} of {len(table):,} runs {what}; see the column `message`. "
                f"With {points[first].label}: {table['message'][first]}"
            )
            warn(text, ConvergenceWarning if what == "stopped short" else TrafficWarning)
