"""The pool of threads."""

import gc
import threading
import weakref

import numpy as np
import pytest

from trafficeq.threads import Workers


@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.parametrize("method", ["map", "watched"])
def test_many_short_jobs_keep_their_order(threads, method):
    with Workers(threads) as workers:
        for count in [0, 1, 2, 9] * 50:
            sums = getattr(workers, method)(lambda n: np.arange(99 * n).sum(), range(count))
            assert sums == [99 * n * (99 * n - 1) // 2 for n in range(count)]


@pytest.mark.parametrize("method", ["map", "watched"])
def test_as_many_threads_work_at_once_as_were_asked_for(method):
    together = threading.Barrier(3, timeout=60)

    def meet(_):
        together.wait()
        return threading.get_ident()

    with Workers(3) as workers:
        assert len(set(getattr(workers, method)(meet, range(6)))) == 3


@pytest.mark.parametrize("method", ["map", "watched"])
def test_an_error_reaches_the_caller_and_the_pool_lives_on(method):
    with Workers(3) as workers:
        with pytest.raises(ZeroDivisionError):
            getattr(workers, method)(lambda x: 1 / x, [3, 2, 0, 1])
        assert workers.map(abs, [-1, -2, -3]) == [1, 2, 3]


def test_the_watcher_can_stop_long_work():
    def wait_for_stop(_):
        while not workers.stop[0]:
            threading.Event().wait(0.01)
        return "stopped"

    with Workers(2) as workers:
        workers.watch = lambda: workers.stop.fill(True)
        assert workers.watched(wait_for_stop, range(2)) == ["stopped"] * 2


def test_a_waiting_thread_holds_no_arrays_and_ends_with_the_pool():
    before, together = set(threading.enumerate()), threading.Barrier(2, timeout=60)

    def copy(array):
        together.wait()
        return array.copy()

    with Workers(2) as workers:
        arrays = [np.zeros(3), np.ones(3)]
        arrays += workers.map(copy, arrays)
        alive = [weakref.ref(array) for array in arrays]
        del arrays
        gc.collect()
        assert [array() for array in alive] == [None] * 4
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_calls_may_use_the_workers_themselves(threads):
    def total(start, stop):
        if stop - start == 1:
            return np.arange(1000 * start).sum()
        middle = (start + stop) // 2
        return sum(workers.together(lambda: total(start, middle), lambda: total(middle, stop)))

    with Workers(threads) as workers:
        for _ in range(30):
            assert total(0, 20) == sum(1000 * n * (1000 * n - 1) // 2 for n in range(20))


def test_a_caller_that_waits_helps_with_the_work_that_a_helper_hands_out():
    together = threading.Barrier(2, timeout=60)

    def meet(_):
        together.wait()
        return threading.get_ident()

    def first_or_second(_):
        return workers.map(meet, range(2)) if meet(None) != caller else []

    with Workers(2) as workers:
        caller = threading.get_ident()
        assert caller in max(workers.map(first_or_second, range(2)))


def test_helpers_that_have_gone_to_sleep_wake_for_the_next_job():
    together = threading.Barrier(2, timeout=60)
    with Workers(2) as workers:
        for _ in range(2):
            assert sorted(workers.map(lambda _: together.wait(), range(2))) == [0, 1]
            threading.Event().wait(0.7)


@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.parametrize("count", [1, 5, 8, 29, 1000])
def test_blocks_hold_each_item_once_and_none_is_empty(threads, count):
    with Workers(threads) as workers:
        blocks = workers.split(range, count)
    assert all(blocks) and [item for block in blocks for item in block] == list(range(count))
