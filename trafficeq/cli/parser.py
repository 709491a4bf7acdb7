"""The commands and their flags. This imports nothing heavy, so that help is instant."""

import re
from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any, NoReturn

from trafficeq import __version__
from trafficeq.cli import values
from trafficeq.errors import InputError

# A flag whose `dest` is a dotted key is shorthand for --set with that key. The leading dot
# marks the keys at the top of a scenario. Each has its key, type, metavar and help.
_Flags = dict[str, tuple[str, Any, str, str]]

_NETWORK: _Flags = {
    "--toll-per-km": (
        "network.toll_per_km",
        float,
        "RATE",
        "assumed on OpenStreetMap's tolled roads that have no price",
    ),
    "--toll-per-point": (
        "network.toll_per_point",
        float,
        "PRICE",
        "assumed at its booths and gantries that have none",
    ),
    "--nodes": ("network.nodes", str, "FILE", "coordinates, for a TNTP file or a table of links"),
    "--length-unit": (
        "network.length_unit",
        str,
        "UNIT",
        "of a GMNS folder or a table, such as ft",
    ),
}
_DEMAND: _Flags = {
    "--matrix": ("demand.matrix", str, "NAME", "which matrix of DEMAND, if it has several"),
    "--zones": ("demand.zones", values.value, "N", "synthetic demand: a number of zones (200)"),
    "--trips": ("demand.trips", float, "N", "synthetic demand: the total (150000)"),
    "--seed": (".seed", int, "N", "synthetic demand: the random seed (0)"),
}
_SOLVER: _Flags = {
    "--utility": (".utility", str, "F", "a path's cost, such as 'time + 3*toll + 0.5*toll**2'"),
    "--gap": ("solver.gap", float, "G", "the relative gap at which to stop (1e-6)"),
    "--method": ("solver.method", str, "NAME", "pairwise (the default), fw, cfw, bfw or msa"),
    "--eps": ("solver.eps", float, "E", "hold the oracle's tolerance fixed; 0 is exact"),
    "--max-iterations": ("solver.max_iterations", int, "N", "when to give up (1000)"),
    "--time-limit": ("solver.time_limit", float, "SECONDS", "when to give up (never)"),
    "--threads": ("solver.threads", int, "N", "by default, all cores"),
    "--unreachable": ("solver.unreachable", str, "skip", "leave out and list trips with no path"),
}
_FORMULAS = (".utility", "utility")  # where assign and path keep --utility


class _Parser(ArgumentParser):
    """Reports a mistake in one line, and takes no abbreviations, which new flags would break."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        if message.endswith("required: TO"):
            message += ". Give both FROM and TO before --front or any other flag"
        raise InputError(f"{message}. See {self.prog} --help.")


def parse(argv: Sequence[str] | None) -> Namespace:
    """The arguments of a command."""
    parser = _make_parser()
    args, extra = parser.parse_known_args(argv)
    # Before Python 3.13, argparse passes over an optional DEMAND that follows a flag.
    if args.command == "assign" and not args.demand and extra and not extra[0].startswith("-"):
        args.demand = extra.pop(0)
    if extra:
        parser.prog += f" {args.command}"
        unquoted = not re.match(r"--?[a-z]", extra[0]) and any(map(vars(args).get, _FORMULAS))
        hint = '. Put a formula in quotes, as in --utility "time + 4*toll"' if unquoted else ""
        parser.error(f"unknown argument {extra[0]!r}{hint}")
    return args


def _make_parser() -> ArgumentParser:
    parser = _Parser(
        prog="trafficeq",
        description="Traffic assignment for drivers who weigh time against tolls non-linearly.",
        epilog="To begin, try: trafficeq demo",
    )
    parser.add_argument("--version", action="version", version=f"trafficeq {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (add_arguments, purpose) in {
        "demo": (_demo, "assign a made-up city, with no data or network access"),
        "assign": (_assign, "find an equilibrium, and write its tables and maps"),
        "path": (_path, "find the best path, or all efficient paths, between two places"),
        "sweep": (_sweep, "run a scenario over a grid of settings"),
    }.items():
        add_arguments(
            commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        )
    return parser


def _demo(parser: ArgumentParser) -> None:
    _add_out(parser, "demo")


def _assign(parser: ArgumentParser) -> None:
    parser.add_argument(
        "network",
        metavar="NETWORK",
        help="an OpenStreetMap, GraphML or TNTP file, a GMNS folder, a table, or a scenario",
    )
    parser.add_argument(
        "demand",
        metavar="DEMAND",
        nargs="?",
        help="a TNTP or OMX file, or a table. By default the trips that come with the network, "
        "or synthetic ones for OpenStreetMap",
    )
    _add_out(parser, "out")
    parser.add_argument("--start", metavar="DIR", help="an earlier result to start from")
    _add_set(parser)
    for title, flags in {"solver": _SOLVER, "network": _NETWORK, "demand": _DEMAND}.items():
        _add_settings(parser, title, flags)


def _path(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("network", metavar="NETWORK", help="as for assign; or its output, for congested times")
    add("source", metavar="FROM", help="a node's id, or @X,Y for the nearest (longitude first)")
    add("target", metavar="TO", help="the same")
    question = parser.add_mutually_exclusive_group().add_argument
    question("--utility", metavar="F", help="the cost to minimise (the scenario's or the result's)")
    question(
        "--front",
        metavar="COSTS",
        nargs="?",
        const=["toll", "time"],
        type=values.names,
        help="list every efficient path instead, by these columns (toll,time)",
    )
    question(
        "--limit",
        metavar="COLUMN=N",
        action="append",
        type=values.limit,
        help="find the quickest path within a limit instead, such as toll=5; may be repeated",
    )
    add("--minimize", metavar="COLUMN", help="with --limit, minimise this and not time")
    add(
        "--eps", metavar="E", type=float, default=0.0, help="allow a factor of 1 + E, for speed (0)"
    )
    add("--out", metavar="FILE", help="write the paths as a table, such as paths.csv")
    add("--plot", metavar="FILE", help="draw the paths, as .png, .svg or .pdf")
    _add_set(parser)
    _add_settings(parser, "network", _NETWORK)


def _sweep(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a .toml file, or a folder with a scenario.toml")
    add(
        "--vary",
        metavar="KEY=A,B,...",
        action="append",
        type=values.axis,
        help="values for a key, such as toll_multiplier=0,1,2; may be repeated. "
        "By default, the scenario's [sweep]",
    )
    _add_out(parser, "out")
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    _add_set(parser)


def _add_out(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--out", metavar="DIR", default=default, help=f"the folder to write to ({default})"
    )


def _add_set(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        type=values.setting,
        help="any key of a scenario, such as toll_multiplier=2 or network.crs=EPSG:4326; "
        "may be repeated",
    )


def _add_settings(parser: ArgumentParser, title: str, flags: _Flags) -> None:
    group = parser.add_argument_group(title)
    for flag, (key, kind, metavar, text) in flags.items():
        group.add_argument(flag, dest=key, type=kind, metavar=metavar, default=SUPPRESS, help=text)
