"""Finding links: those that a user picks out, and those that two networks share."""

from typing import Any

import numpy as np
import pandas as pd

from trafficeq.arrays import Flags, Ints
from trafficeq.errors import InputError, listing
from trafficeq.network.ids import locate
from trafficeq.network.tables import Network


def pick_links(net: Network, links: Any) -> Flags:
    """Flag the links named by a row position, by several, or by a boolean for every link."""
    count = len(net._tail)
    given = np.atleast_1d(sorted(links) if isinstance(links, set) else np.asarray(links))
    if given.dtype == bool and given.shape == (count,):
        picked = given.copy()
    elif given.ndim == 1 and (given.dtype.kind in "iu" or not given.size):
        if (outside := given[(given < 0) | (given >= count)]).size:
            raise InputError(
                f"There is no link {listing(outside)}. Links are named by their row position, "
                f"from 0 to {count - 1}."
            )
        if len(given) == count > len(set(given.tolist())):
            raise InputError(
                "These integers, one a link, look like flags or weights and not row positions. "
                "Give flags as booleans, and weights as floats."
            )
        picked = np.isin(np.arange(count), given)
    else:
        raise InputError(
            f"Name links by their row positions, or by a boolean for each of the {count:,}, "
            "such as net.links['toll'] > 0."
        )
    if not picked.any():
        raise InputError("The selection holds no link.")
    return picked


def match_links(old: Network, new: Network) -> Ints:
    """Each old link's position among the new, or -1.

    Links match by their ends. Parallel ones match by index label if the labels bear that out,
    and otherwise in order.
    """
    node = locate(new.nodes.index, old.nodes.index)
    tail, head = node[old._tail], node[old._head]
    if np.array_equal(tail, new._tail) and np.array_equal(head, new._head):
        return np.arange(len(tail))
    before, after = old.links.index, new.links.index
    if (
        before.is_unique
        and after.is_unique
        and (before.isin(after).all() or after.isin(before).all())
    ):
        found = after.get_indexer(before)
        kept = found >= 0
        if ((new._tail[found[kept]] == tail[kept]) & (new._head[found[kept]] == head[kept])).all():
            return found

    def keys(tail: Ints, head: Ints) -> pd.MultiIndex:
        rank = pd.DataFrame({"tail": tail, "head": head}).groupby(["tail", "head"]).cumcount()
        return pd.MultiIndex.from_arrays([tail, head, rank])

    return keys(new._tail, new._head).get_indexer(keys(tail, head))
