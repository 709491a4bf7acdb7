"""The import report: what was read, dropped, defaulted and priced."""

import math

import pandas as pd

_STEPS = ("read", "dropped", "defaulted", "priced")


class Report:
    """A tally that each stage of the import adds to."""

    def __init__(self) -> None:
        self._rows: list[tuple[str, str, int, float]] = []

    def add(self, step: str, item: str, count: int, km: float = math.nan) -> None:
        """Record `count` of `item`, if there are any."""
        if count:
            self._rows.append((step, item, int(count), round(float(km), 3)))

    def add_links(self, step: str, item: str, lengths: pd.Series) -> None:
        """Record some links by their number and total length."""
        self.add(step, item, len(lengths), lengths.sum())

    def table(self) -> pd.DataFrame:
        """The tally, step by step."""
        rows = sorted(self._rows, key=lambda row: _STEPS.index(row[0]))
        return pd.DataFrame(rows, columns=["step", "item", "count", "km"])
