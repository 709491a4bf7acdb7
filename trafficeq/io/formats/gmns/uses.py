"""`allowed_uses`: whether a link or a movement is open to road traffic."""

import re

import numpy as np

from trafficeq.arrays import Flags
from trafficeq.io.names import Vocabulary
from trafficeq.io.table import Table

USE_GROUPS: Vocabulary = {"use_group": "", "uses": ""}

_NOT_TRAFFIC = re.compile(
    "none|walk|w|ped|pedestrian|foot|bike|b|bicycle|cycle|bus|transit|rail|railway|tram|metro"
    "|subway|ferry|aeroway|parking"
)


def admits_cars(table: Table, groups: Table | None) -> Flags:
    """Every row but those whose uses are all known not to be road traffic."""
    if "allowed_uses" not in table:
        return np.ones(len(table.cells), bool)
    members = {}
    if groups is not None:
        groups.require(*USE_GROUPS)
        names, uses = (groups.text(name).fillna("") for name in USE_GROUPS)
        members = dict(zip(names.str.lower(), map(_split, uses), strict=True))
    cells = table.text("allowed_uses")
    closed = [
        cell
        for cell in cells.dropna().unique()
        if all(map(_NOT_TRAFFIC.fullmatch, _expand(cell, members)))
    ]
    return ~cells.isin(closed).to_numpy()


def _split(uses: str) -> set[str]:
    return set(re.findall(r"[^\s,;|]+", uses.lower()))


def _expand(uses: str, members: dict[str, set[str]]) -> set[str]:
    """The uses with groups, and groups within those, replaced by their members."""
    found, opened = _split(uses), set[str]()
    while groups := (found & members.keys()) - opened:
        opened |= groups
        found = found.union(*(members[group] for group in groups))
    return found - opened or found
