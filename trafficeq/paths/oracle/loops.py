"""Cut the loops that ties, merged labels and greedy searches can leave in a route."""

import numpy as np

from trafficeq.arrays import Ints
from trafficeq.jit import kernel
from trafficeq.paths.pathset import PathSet
from trafficeq.threads import Workers


def without_loops(paths: PathSet, head: Ints, workers: Workers) -> PathSet:
    """The same paths, which are of arcs with these heads, and as the searches wrote them."""
    if not (suspect := paths.near_loops(head, workers)).any():
        return paths
    others, parts = paths.take(np.flatnonzero(suspect)), []
    source = others.origins()
    place = np.zeros(1 + max(head.max(), source.max()), np.int64)
    for some, starts, arcs in others.batches():
        _cut(starts, arcs, head, source[some], place)
        parts.append(PathSet.from_links(starts, arcs[: starts[-1]], source[some]))
    return paths.take(np.flatnonzero(~suspect)).merge(PathSet.concatenate(parts), workers)


@kernel
def _cut(starts: Ints, arcs: Ints, head: Ints, source: Ints, place: Ints) -> None:
    """Shorten the paths in place. By vertex, `place` is where the arc to it last stood."""
    start = used = 0
    for path in range(len(source)):
        begin = used
        for arc in arcs[start : starts[path + 1]]:
            vertex = head[arc]
            if vertex == source[path]:
                used = begin
            elif begin <= place[vertex] < used and head[arcs[place[vertex]]] == vertex:
                used = place[vertex] + 1
            else:
                arcs[used], place[vertex], used = arc, used, used + 1
        start, starts[path + 1] = starts[path + 1], used
