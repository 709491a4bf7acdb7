"""One line that shows how far a run has come, in a terminal or a notebook."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

_LAYOUT = "{percentage:3.0f}%|{bar:24}| {desc} [{elapsed}]"
_LEAST_GAP = 1e-14


@contextmanager
def progress_line(
    show: bool | None, target: float
) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """Yields a function that takes each row of the history.

    The bar measures orders of magnitude, from a gap of 1 down to the target.
    """

    def digits(gap: float) -> float:
        return -math.log10(min(0.5, max(gap, target, _LEAST_GAP)))

    with progress_bar(show, total=digits(0), desc="starting", bar_format=_LAYOUT) as bar:

        def update(row: Mapping[str, Any]) -> None:
            text = f"iteration {row['iteration']}, gap {row['gap']:.1e} (target {target:.0e})"
            bar.set_description_str(text, refresh=False)
            bar.miniters = 0  # redraw on time alone, even if the gap has risen
            bar.update(digits(row["gap"]) - bar.n)

        yield update


class _Bar(tqdm):
    monitor_interval = 0  # else every bar, even a hidden one, leaves a thread behind


def progress_bar(show: bool | None, **options: Any) -> tqdm:
    """A bar that by default appears only where someone is watching, so that logs stay clean."""
    ipython = sys.modules.get("IPython")
    notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    if show is None:
        show = notebook or (sys.stderr is not None and sys.stderr.isatty())
    # A notebook paints standard error red, and cannot take a line back.
    stream = sys.stdout if notebook else sys.stderr
    return _Bar(file=stream, leave=notebook, disable=not show, **options)
