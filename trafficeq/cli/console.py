"""What the commands print, and how they exit. Results go to stdout, and all else to stderr."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, TextIO


class Exit(IntEnum):
    """Exit statuses."""

    DONE = 0
    FAILURE = 1
    MISTAKE = 2  # as for argparse
    SHORT = 3
    INTERRUPTED = 130


# The library's messages name its keywords. Here is what to type instead.
_FLAGS = "toll_per_km|toll_per_point|length_unit|nodes|matrix|unreachable|utility"
_READER_OPTIONS = "format|encoding|decimal|crs|layer|lookup|speed_unit|capacity_per_lane|columns"
_IN_OTHER_WORDS = {
    r"(pass|with) start=result": r"\1 --start DIR",
    r"\breached (max|time)_(iterations|limit)": r"reached --\1-\2",
    r"\b(read_network|read_demand) has no option": "There is no option",
    r"(Read it|Give the network .*) with read_(network|demand)": "Give NETWORK first, then DEMAND",
    r"(?<= )toll_per_(km|point)\b(?!=)": r"--toll-per-\1",
    r"(?<= )hgv_toll_per_(km|point)\b(?!=)": r"--set network.hgv_toll_per_\1=...",
    r"\bwith set_tolls\b": "with a scenario's [tolls]",
}


def say(text: str, *, end: str = "\n") -> None:
    """Print a result."""
    _write(sys.stdout, text + end)


def note(text: str) -> None:
    """Print an error, a warning or a remark, as one line."""
    _write(sys.stderr, f"trafficeq: {_for_a_shell(' '.join(text.split()))}\n")


@contextmanager
def busy(doing: str) -> Iterator[None]:
    """Show in a terminal what takes the time. Notes and the progress line write over it."""
    terminal = sys.stderr if sys.stderr and sys.stderr.isatty() else None
    line = f"trafficeq: {doing}..."
    _write(terminal, f"{line}\r")
    try:
        yield
    finally:
        _write(terminal, f"\r{' ' * len(line)}\r")


def show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    """A `warnings.showwarning` that leaves out the file and its line of code."""
    note(f"warning: {message}")


def _for_a_shell(text: str) -> str:
    for pattern, words in _IN_OTHER_WORDS.items():
        text = re.sub(pattern, words, text)
    text = re.sub(rf"(?<=[ (])({_FLAGS})=", lambda name: f"--{name[1].replace('_', '-')} ", text)
    if option := re.search(rf"(?<=[ (])({_READER_OPTIONS})=", text):
        text += f" Here that is --set network.{option[1]}=... or --set demand.{option[1]}=..."
    return text


def _write(stream: TextIO | None, text: str) -> None:
    """Write if anyone is reading. The work goes on if not, since its files are still wanted."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "replace").decode(encoding))
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
