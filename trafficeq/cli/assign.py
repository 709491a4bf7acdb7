"""``trafficeq assign``."""

from argparse import Namespace

from trafficeq.cli.console import Exit, busy, say
from trafficeq.cli.outputs import check_out, write_outputs
from trafficeq.cli.settings import local_files, make_scenario
from trafficeq.io import load


def run(args: Namespace) -> Exit:
    """Solve, print the summary and write the outputs."""
    scenario = make_scenario(args, with_demand=True)
    start = load(args.start) if args.start else None
    folder = check_out(args.out, local_files(scenario))
    with busy("reading and solving"):
        result = scenario.run(start=start)
    say(result.summary())
    return write_outputs(result, folder)
