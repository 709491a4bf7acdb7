"""Kernels on threads.

The calling thread takes its share of short work. For long work another thread stands in for it,
and it only watches, so that Ctrl-C reaches it at once. A call may hand out work of its own, and any
thread that would otherwise wait takes some of it.

A core that has gone idle can take longer to come back than a kernel takes to run, above all in a
virtual machine. So a thread that runs out of work stays awake for a moment, as OpenMP's threads
do. Meanwhile it gives way to any other thread that wants its core.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from trafficeq.arrays import Ints
from trafficeq.jit import kernel

Item = TypeVar("Item")
Value = TypeVar("Value")

_WATCH_SECONDS = 0.1  # on Windows, Ctrl-C is noticed only between waits
_ROWS = 10_000  # of a table, for which it pays to make several calls at once
_CELLS = 50_000  # of an array, that are worth handing to a thread
_AWAKE = 250_000  # times that a waiting thread looks for work before it sleeps: about 0.2 s


def available_cores() -> int:
    """The cores that this process may use, which under a batch scheduler is not all of them."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A pool of threads, as a context manager.

    Long kernels poll `stop`, which exit sets. While the main thread waits, it calls `watch` now
    and then, which may show progress or set `stop` too.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or available_cores()
        self.stop = np.zeros(1, np.bool_)
        self.watch: Callable[[], None] = lambda: None
        self._helpers = ThreadPoolExecutor(max(self.threads - 1, 1), "trafficeq")
        self._stand_in = ThreadPoolExecutor(1, "trafficeq")
        self._hired = 0  # of the helpers, which begin when they are first wanted
        self._open: list[_Job] = []
        self._news = threading.Condition()  # of a job, or of the end
        self._alive = np.ones(1, np.int64)
        self._jobs = np.zeros(1, np.int64)  # how many there have been

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop[0] = True
        self.watch = lambda: None  # it may hold what holds these workers, and much memory
        with self._news:  # before any wait, which Ctrl-C could cut short
            self._alive[0] = 0
            self._news.notify_all()
        self._stand_in.shutdown(cancel_futures=True)
        self._helpers.shutdown(cancel_futures=True)

    def run(self, function: Callable[..., Value], *args: Any) -> Value:
        """Call a function that may take long on one thread."""
        return self.watched(lambda _: function(*args), [None])[0]

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """Call a quick function on each item. The values keep the items' order."""
        calls = [partial(function, item) for item in items]
        if (helpers := min(self.threads, len(calls)) - 1) < 1:
            return [call() for call in calls]
        self._open.append(job := _Job(calls))
        try:
            self._announce(helpers)
            job.work()
        finally:
            self._open.remove(job)
        for busy in job.busy:
            while busy[0] and not job.errors:
                self._help_while(busy)
        if job.errors:
            raise job.errors[0]
        return [job.values.pop(position) for position in range(len(calls))]

    def watched(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """The same as `map`, for a function that may take long."""
        future = self._stand_in.submit(self.map, function, items)
        while not wait([future], _WATCH_SECONDS).done:
            self.watch()
        return future.result()

    def split(
        self,
        function: Callable[[int, int], Value],
        count: int,
        *,
        grain: int = 1,
        work: int | None = None,
        blocks: int = 4,
        long: bool = False,
    ) -> list[Value]:
        """Call `function(start, stop)` on consecutive blocks of about `grain` items or more.

        There are up to `blocks` for each thread, which evens out unequal work. Then the last ones
        are the smallest, so that the threads end together. Blocks depend on the number of threads,
        so never sum floats block by block. Less than a grain is done in place.
        If the items hold so much `work` in all, the grain is an amount of that.
        """
        grain = grain if work is None else 1 + grain * count // (1 + int(work))
        if count < grain:
            return [function(0, count)]
        blocks = min(1 if self.threads == 1 else self.threads * blocks, count // grain)
        power = 2 if blocks >= 2 * self.threads else 1  # of the share that is left
        edges = sorted({count - count * left**power // blocks**power for left in range(blocks + 1)})
        return (self.watched if long else self.map)(lambda span: function(*span), pairwise(edges))

    def together(self, *calls: Callable[[], Any]) -> list[Any]:
        """Make some quick calls that do not depend on each other. Each may use these workers."""
        return self.map(lambda call: call(), calls)

    def for_rows(self, rows: int) -> Workers:
        """These workers, or the calling thread alone if so many rows are not worth more."""
        return self if rows > _ROWS else ONE_THREAD

    def full(self, count: int, value: Any, kind: Any = float) -> Any:
        """An array of one value, or a copy of an array. Fresh memory is slow to touch at first."""
        array, value = np.empty(count, kind), np.broadcast_to(value, count)
        self.split(lambda a, b: np.copyto(array[a:b], value[a:b]), count, grain=_CELLS, blocks=1)
        return array

    def _announce(self, helpers: int) -> None:
        with self._news:
            self._jobs[0] += 1
            self._news.notify_all()
            while self._hired < helpers:
                self._helpers.submit(self._serve)
                self._hired += 1

    def _serve(self) -> None:
        """All that a helper does."""
        while self._alive[0]:
            seen = self._help_while(self._alive)
            if self._jobs[0] == seen:
                with self._news:
                    if self._alive[0] and self._jobs[0] == seen:
                        self._news.wait()

    def _help_while(self, flag: Ints) -> int:
        """Work on the open jobs and then stay awake for another. Returns how many it has seen."""
        seen, busy = int(self._jobs[0]), np.zeros(1, np.int64)
        try:
            for job in [*self._open]:
                if flag[0] and job.waiting:
                    busy[0], busy = 0, np.ones(1, np.int64)
                    job.busy.append(busy)
                    job.work()
            _rest(busy, flag, self._jobs, seen)
        finally:
            busy[0] = 0  # after Ctrl-C too
        return seen


class _Job:
    """Calls that several threads take in turn. It keeps none of them alive once they are made."""

    def __init__(self, calls: Iterable[Callable[[], Any]]) -> None:
        self.waiting = deque(enumerate(calls))
        self.busy: list[Ints] = []  # for each thread that has joined in: whether it still works
        self.values: dict[int, Any] = {}
        self.errors: list[BaseException] = []

    def work(self) -> None:
        """Make calls until none is left, or one has failed."""
        while not self.errors:
            try:
                position, call = self.waiting.popleft()
            except IndexError:
                return
            try:
                self.values[position] = call()
            except BaseException as error:
                self.errors.append(error)


class _CallingThread(Workers):
    def watched(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        return [function(item) for item in items]


#: For short work that needs no pool.
ONE_THREAD = _CallingThread(1)


def _give_way(typing: Any, flag: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: list[Any]) -> ir.Value:
        call = "SwitchToThread" if os.name == "nt" else "sched_yield"
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(get_or_insert_function(builder.module, kind, call), [])
        array = context.make_array(signature.args[0])(context, builder, args[0])
        return builder.load_atomic(array.data, "acquire", 8)

    return types.int64(flag), generate


#: In a kernel, let other threads have the core, and then read the first element of an array.
_read_later = cast(Callable[[Ints], int], intrinsic(_give_way))


@kernel
def _rest(busy: Ints, flag: Ints, jobs: Ints, seen: int) -> None:
    """Stay awake for a while, if the flag remains set and no new job comes.

    `busy` is cleared only here, so that whoever waits for that finds the interpreter lock free.
    """
    busy[0] = 0
    for _ in range(_AWAKE):
        if not _read_later(flag) or _read_later(jobs) != seen:
            return
