"""The points of a grid, each as a checked scenario."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

from trafficeq.errors import InputError
from trafficeq.scenario import Scenario
from trafficeq.scenario.keys import Table, flattened, plain, within

MAX_RUNS = 100_000


class Point(NamedTuple):
    """The grid's values for one run, and the whole settings with them."""

    values: Table
    settings: Table

    @property
    def label(self) -> str:
        """The values, for a message."""
        return _label(self.values)


def grid_points(scenario: Scenario, grid: Mapping[str, Any] | None) -> list[Point]:
    """Every combination of the values, with the last key varying fastest."""
    grid = scenario.settings.get("sweep", {}) if grid is None else grid
    if not isinstance(grid, Mapping) or not (grid := flattened(grid)):
        raise InputError(
            "There is nothing to vary. Give a list of values for each key, such as "
            "toll_multiplier = [0, 1, 2], as the grid or under [sweep] in the scenario."
        )
    axes = {key: _axis(key, values) for key, values in grid.items()}
    if (count := math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise InputError(f"The grid has {count:,} runs, and the limit is {MAX_RUNS:,}. Thin it.")
    points = []
    for combination in product(*axes.values()):
        values = dict(zip(axes, combination, strict=True))
        with within(f"With {_label(values)}"):
            points.append(Point(values, scenario.replace(values).settings))
    return points


def _axis(key: str, values: object) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"The grid needs a list of values for {key}, such as [{values!r}].")
    if not (axis := [plain(value, key) for value in values]):
        raise InputError(f"The grid has no values for {key}. Give some, or leave it out.")
    return axis


def _label(values: Table) -> str:
    return ", ".join(f"{key} = {value!r}" for key, value in values.items())
