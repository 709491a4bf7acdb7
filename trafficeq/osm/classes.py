"""The road classes that are read, and what is assumed of each where tags are silent."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from trafficeq.errors import InputError, check_choice, check_number


class RoadClass(NamedTuple):
    """Defaults for one value of `highway`."""

    speed: float  # km/h
    lanes: int  # in one direction
    lane_capacity: float  # vehicles an hour


_ROAD_CLASSES = {
    "motorway": RoadClass(110, 2, 2000),
    "trunk": RoadClass(80, 2, 1800),
    "primary": RoadClass(50, 1, 1200),
    "secondary": RoadClass(45, 1, 1000),
    "tertiary": RoadClass(40, 1, 800),
    "motorway_link": RoadClass(60, 1, 1500),
    "trunk_link": RoadClass(50, 1, 1400),
    "primary_link": RoadClass(40, 1, 1100),
    "secondary_link": RoadClass(40, 1, 900),
    "tertiary_link": RoadClass(30, 1, 800),
    "unclassified": RoadClass(35, 1, 700),
    "road": RoadClass(30, 1, 600),
    "residential": RoadClass(30, 1, 600),
    "living_street": RoadClass(10, 1, 300),
}
_ADDED_CLASS = RoadClass(20, 1, 300)


def road_class_table(changes: Mapping[str, Any] | pd.DataFrame | None) -> dict[str, RoadClass]:
    """The table after the user's changes: false drops a class, a mapping alters or adds one."""
    if isinstance(changes, pd.DataFrame):
        changes = {name: row.dropna().to_dict() for name, row in changes.iterrows()}
    if not isinstance(changes, Mapping | None):
        raise InputError(
            "road_classes must map a highway value to its defaults, as in "
            f"{{'primary': {{'speed': 60}}, 'residential': False}}, not {changes!r}."
        )
    table = dict(_ROAD_CLASSES)
    for name, change in (changes or {}).items():
        if change is False or change is None:
            check_choice("road class", name, table)
            del table[name]
        else:
            table[name] = _changed(name, {} if change is True else change)
    if not table:
        raise InputError("road_classes drops every class of road. Keep at least one.")
    return table


def _changed(name: str, change: object) -> RoadClass:
    if not isinstance(change, Mapping):
        raise InputError(
            f"road_classes[{name!r}] must be True, False or a mapping such as "
            f"{{'speed': 60}}, not {change!r}."
        )
    for field, value in change.items():
        check_choice("road class default", field, RoadClass._fields)
        check_number(f"road_classes[{name!r}][{field!r}]", value, strict=True)
    return _ROAD_CLASSES.get(name, _ADDED_CLASS)._replace(**change)
