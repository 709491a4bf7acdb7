"""Label setting in which each label carries a lower bound on all the paths it stands for.

Labels are settled in order of the last cost; with a target, plus the least that is still to pay,
as in A*. As one is settled it absorbs the extensions that wait at its vertex and that its path
covers within 1 + eps, and lowers its bound to theirs. Dominance is tested on bounds. So:

- every path has a label whose bound is no greater than the path's costs, and
- every label's own costs are within 1 + eps of its bound, and within it in the last cost.

Extending a label keeps both, whatever the length of the path. With eps 0 nothing is absorbed,
and this is an exact search.

Each merger leaves a bound a little below the true front, which uses up the room for the next.
With two costs (x, t), lines win that room back. A shortest-path tree for x + slope * t proves
x >= level - slope * t for every path to a vertex. A label need only stand for the paths that are
faster than the next one waiting there, so its bound may rise to the line's value at that time.
"""

from itertools import pairwise

import numpy as np

from trafficeq.arrays import Floats, Ints, offsets
from trafficeq.paths import settling
from trafficeq.paths.goal import Goal
from trafficeq.paths.labels import MAX_LABELS, NONE, Cover, run
from trafficeq.paths.trees import shortest_tree

_LINES_AFTER = 2  # labels for each vertex of the graph: until then their trees would cost too much
_CROWDED = 12  # labels for each vertex reached: fewer leave little for lines to save
_NEVER = 2**62
_BISECTIONS = 3  # of the range of slopes, for 2**_BISECTIONS - 1 lines
_SAMPLE = 32  # vertices whose fronts set the slopes
_ROUNDING = 1e-9  # the share by which a line is lowered, lest rounding lift it above a path


def set_labels(
    first: Ints,
    head: Ints,
    costs: Floats,
    source: int,
    eps: Floats,
    max_labels: int = MAX_LABELS,
    goal: Goal | None = None,
) -> Cover:
    """A cover, for the arguments of `buckets.extend_and_merge`. Rows come as they were settled."""
    count, width = len(first) - 1, costs.shape[1]
    goal = goal or Goal.everywhere(count, width)
    costs, merging = np.require(costs, float, ["C", "W"]), bool(eps.any())
    ratio, no_lines = (*(1.0 + eps).tolist(), 1.0), (np.empty(0), np.empty((count, 0)))
    problem = settling.Problem(first, head, *group(head, count), costs, ratio, merging, *no_lines)
    state = settling.State.at(source, count, len(head), width)
    lines_due = _LINES_AFTER * count if merging and width == 2 else _NEVER

    def advance(labels: settling.Labels, made: int) -> tuple[int, bool]:
        nonlocal problem, lines_due
        if made == lines_due and made < _CROWDED * np.count_nonzero(state.latest != NONE):
            lines_due *= 2
        elif made == lines_due:
            slopes, levels = _lines(first, head, costs, source, goal.target)
            problem, lines_due = problem._replace(slopes=slopes, levels=levels), _NEVER
        pause = min(len(labels.arc), lines_due)
        return settling.advance(problem, goal, state, with_cost(labels), made, pause)

    def with_cost(labels: settling.Labels) -> settling.Labels:
        return labels if merging else labels._replace(cost=labels.bound)

    own_cost = np.zeros((1, width if merging else 0))  # an exact label's cost is its bound
    blank = settling.Labels(np.zeros((1, width)), own_cost, *np.zeros((6, 1), np.int32))
    labels = run(advance, blank, 0, max_labels)
    every = np.arange(len(labels.arc), dtype=np.int32)
    cover = Cover(
        labels.parent, labels.arc, every, labels.vertex, with_cost(labels).cost, labels.bound
    )
    wanted = cover.vertex != NONE if goal.target == NONE else cover.vertex == goal.target
    return cover if wanted.all() else cover.rows(np.flatnonzero(wanted))


def group(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """`starts` and `order`: the positions of key `k` are `order[starts[k]:starts[k + 1]]`."""
    order = np.argsort(keys.astype(np.min_scalar_type(count)), kind="stable")  # short keys: radix
    return offsets(np.bincount(keys, minlength=count)).astype(np.int32), order.astype(np.int32)


def _lines(
    first: Ints, head: Ints, costs: Floats, source: int, target: int
) -> tuple[Floats, Floats]:
    """Slopes and levels of lines that support the fronts. Each slope is that of a chord."""
    by_first, by_last = (shortest_tree(first, head, column, source)[1] for column in costs.T)
    reached, sampled = by_last.vertex, np.zeros(len(first) - 1, bool)
    sampled[reached[:: 1 + len(reached) // _SAMPLE] if target == NONE else target] = True

    def corner(tree: Cover) -> Floats:
        _, arcs = tree.rows(np.flatnonzero(sampled[tree.vertex])).trace()
        return costs[arcs].sum(axis=0)

    corners = [corner(by_last), corner(by_first)]
    levels: dict[float, Floats] = {}
    for _ in range(_BISECTIONS):
        for fast, cheap in list(pairwise(corners)):
            if fast[0] > cheap[0] and fast[1] < cheap[1]:
                slope = (fast[0] - cheap[0]) / (cheap[1] - fast[1])
                levels[slope], tree = shortest_tree(first, head, costs @ [1, slope], source)
                corners.append(corner(tree))
        corners.sort(key=lambda costs: costs[1])
    table = np.reshape(list(levels.values()), (len(levels), len(first) - 1))
    return np.array(list(levels), float), np.ascontiguousarray(table.T) * (1 - _ROUNDING)
