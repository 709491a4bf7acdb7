"""One run of a sweep, wherever it takes place, with its failure and warnings kept as text."""

import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from trafficeq.equilibrium import Result
from trafficeq.errors import InputError, TrafficWarning
from trafficeq.scenario.job import Job
from trafficeq.scenario.solve import Solver


class Outcome(NamedTuple):
    """A result with the run's warnings, or no result and the reason."""

    result: Result | None
    message: str
    seconds: float = float("nan")


def attempt(solver: Solver, job: Job) -> Outcome:
    """Solve a job. Nothing but Ctrl-C is raised."""
    began = time.perf_counter()
    try:
        with collect_warnings() as messages:
            result = solver.solve(job)
    except Exception as error:
        return failure(error)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return Outcome(result, " ".join(dict.fromkeys(messages)), time.perf_counter() - began)


def failure(error: BaseException) -> Outcome:
    """The outcome of a run that raised."""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return Outcome(None, f"{kind}{error}")


class _Collector:
    """Like `warnings.catch_warnings(record=True)`, but safe on the threads of one worker.

    The hook belongs to the process, so the first thread in sets it and the last out restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._by_thread: dict[int, list[str]] = {}
        self._restore = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[list[str]]:
        with self._lock:
            if not self._by_thread:
                self._hook()
            messages = self._by_thread[threading.get_ident()] = []
        try:
            yield messages
        finally:
            with self._lock:
                del self._by_thread[threading.get_ident()]
                if not self._by_thread:
                    self._restore.close()

    def _hook(self) -> None:
        self._restore.enter_context(
            warnings.catch_warnings(action="always", category=TrafficWarning)
        )
        show = warnings.showwarning

        def keep(message: Warning | str, *details: Any) -> None:
            messages = self._by_thread.get(threading.get_ident())
            if messages is not None and isinstance(message, TrafficWarning):
                messages.append(str(message))
            else:
                show(message, *details)

        warnings.showwarning = keep  # type: ignore[assignment]


collect_warnings = _Collector()
