"""The path set against plain lists, whichever way its paths are cut into strands."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from trafficeq.arrays import offsets
from trafficeq.paths.oracle.loops import without_loops
from trafficeq.paths.pathset import Grove, PathSet
from trafficeq.threads import ONE_THREAD

LINKS, ORIGINS = 30, 4

pytestmark = pytest.mark.parametrize("seed", range(8))


def listed(paths):
    starts, links = paths.links()
    return [links[start:stop].tolist() for start, stop in pairwise(starts)]


def flat(lists):
    links = np.array([link for each in lists for link in each], np.int32)
    return offsets(np.array([len(each) for each in lists])), links


def drawn(seed, links=LINKS):
    """Random trees in depth-first order, whose strands may be empty or alike; and their lists."""
    random, groves, lists = np.random.default_rng(seed), [], []
    strands = [random.integers(0, links, random.integers(0, 4)).tolist() for _ in range(20)]
    for origin in range(ORIGINS):
        parent, strand, whole, route = [0], [0], [[]], [0]
        for node in range(1, random.integers(2, 12)):
            del route[random.integers(1, len(route) + 1) :]
            parent.append(route[-1])
            strand.append(random.integers(len(strands)))
            whole.append(whole[route[-1]] + strands[strand[-1]])
            route.append(node)
        leaf = random.integers(1, len(parent), 6).astype(np.int32)
        spans = np.array([origin]), np.array([len(parent)]), np.array([0, len(leaf)])
        groves.append(Grove(*spans, *np.array([parent, strand], np.uint32), leaf))
        lists += [whole[node] for node in leaf]
    return PathSet.from_groves(groves, *flat(strands), ONE_THREAD), lists


def mixed(seed):
    """Two sets with strands of their own and one of single links, merged."""
    (a, first), (b, second), (c, third) = (drawn(seed + 100 * k) for k in range(3))
    merged = a.merge(b).merge(PathSet.from_links(*flat(third), c.origins()))
    order = np.argsort(np.concatenate([x.origins() for x in (a, b, c)]), kind="stable")
    return merged, [(first + second + third)[path] for path in order]


def test_merged_paths_keep_their_links_and_ends(seed):
    paths, lists = mixed(seed)
    assert listed(paths) == lists
    first, last = paths.end_links()
    assert [*zip(first, last, strict=True)] == [(x[0], x[-1]) if x else (-1, -1) for x in lists]


def test_sums_and_loads_are_those_of_the_incidence_matrix(seed):
    (paths, lists), random = mixed(seed), np.random.default_rng(seed)
    matrix = np.array([np.bincount(np.array(x, int), minlength=LINKS) for x in lists], np.uint64)
    for draw in (lambda n: random.integers(0, 99, n) / 4, random.bit_generator.random_raw):
        by_link, by_path = draw(LINKS), draw(len(lists))
        assert np.array_equal(paths.sum_along(by_link), matrix @ by_link)
        assert np.array_equal(paths.load(by_path, LINKS), by_path @ matrix)


def test_differences_count_repeated_links(seed):
    paths, lists = mixed(seed)
    origin = paths.origins()
    pairs = np.argwhere(origin[:, None] == origin).astype(np.int32)
    spans, only = paths.differences(pairs, LINKS, 4)
    assert not (np.diff(spans) % 4).any()
    for (a, b), (start, stop) in zip(pairs, spans, strict=True):
        found = [Counter(side[side != LINKS].tolist()) for side in only[start:stop].T]
        one, other = Counter(lists[a]), Counter(lists[b])
        assert found == [one - other, other - one]


def test_renaming_needs_no_number_for_the_links_of_paths_that_were_left_out(seed):
    (paths, lists), half = mixed(seed), 2 * LINKS // 3
    number = np.random.default_rng(seed).integers(-1, 5, half)
    own = np.flatnonzero([max(each, default=0) < half for each in lists])
    renamed = paths.take(own).renamed(number)
    expected = [[number[link] for link in lists[path] if number[link] >= 0] for path in own]
    assert listed(renamed) == expected
    assert renamed.sum_along(np.arange(5.0)).tolist() == [*map(sum, expected)]


@pytest.mark.parametrize("shuffled", [False, True])
def test_paths_that_are_given_other_origins_merge_by_those(seed, shuffled):
    (paths, lists), (other, others) = mixed(seed), drawn(seed)
    order = (
        np.random.default_rng(seed).permutation(len(lists)) if shuffled else np.arange(len(lists))
    )
    origin = np.arange(len(lists)) // 5 if shuffled else 2 * paths.origins()
    merged = paths.take(order).with_origins(origin).merge(other)
    both = [*(lists[path] for path in order), *others]
    by_origin = np.argsort(np.append(origin, other.origins()), kind="stable")
    assert listed(merged) == [both[path] for path in by_origin]


@pytest.mark.parametrize("vertices", [8, 60])
def test_loops_are_cut_wherever_in_their_strands_they_close(seed, vertices):
    paths, lists = drawn(seed, links=200)
    head = np.random.default_rng(seed).integers(0, vertices, 200).astype(np.int32)
    expected = []
    for origin, links in zip(paths.origins(), lists, strict=True):
        kept = []
        for link in links:
            visited = [origin, *head[kept]]
            kept = kept[: visited.index(head[link])] if head[link] in visited else [*kept, link]
        expected.append(kept)
    assert listed(without_loops(paths, head, ONE_THREAD)) == expected
    assert vertices > 8 or expected != lists
