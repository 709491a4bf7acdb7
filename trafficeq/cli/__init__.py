"""The command line. Each command is a function, imported only when it is called."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from contextvars import copy_context
from functools import partial
from importlib import import_module

from trafficeq.cli.console import Exit, note, say, show_warning, spell
from trafficeq.cli.parser import parse
from trafficeq.errors import SHELL_SPELLING, InputError, TrafficWarning

__all__ = ["main"]

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
_SECONDS_BETWEEN_THREADS = 0.0001


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status. By default the arguments are the process's own."""
    if argv is None:
        _spare_the_collector()
        # The thread that writes needs the interpreter lock often and briefly while another draws.
        sys.setswitchinterval(_SECONDS_BETWEEN_THREADS)
    try:
        args, context = parse(argv), copy_context()
        context.run(SHELL_SPELLING.set, partial(spell, args.flags))
        with warnings.catch_warnings(action="default", category=TrafficWarning):
            warnings.showwarning = show_warning
            command = getattr(import_module(f"trafficeq.cli.{args.module}"), args.command)
            return int(context.run(command, args))
    except InputError as error:
        note(f"error: {error}")
        return int(Exit.MISTAKE)
    except OSError as error:
        note(f"error: {error}")
        return int(Exit.FAILURE)
    except MemoryError:
        note("error: Out of memory. Try fewer zones, classes or threads.")
        return int(Exit.FAILURE)
    except KeyboardInterrupt:
        note("interrupted.")
        return int(Exit.INTERRUPTED)
    finally:
        say("", end="")  # flushes what argparse printed, while a closed pipe can still be handled


def _spare_the_collector() -> None:
    """Otherwise a third of a small run goes in searching the imported modules for garbage.

    An assignment leaves no reference cycles, so its arrays never wait for a collection.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
