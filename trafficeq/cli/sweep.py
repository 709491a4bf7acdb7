"""``trafficeq sweep``."""

from argparse import Namespace

import pandas as pd

from trafficeq.cli.console import Exit, note, say
from trafficeq.cli.settings import changes
from trafficeq.errors import InputError
from trafficeq.io.files import as_path
from trafficeq.scenario import Scenario
from trafficeq.scenario.keys import Table, flattened
from trafficeq.sweep import run_sweep
from trafficeq.sweep.ledger import COLUMNS, TABLE_FILE

_SHOWN = {
    "status": "{}",
    "gap": "{:.1e}",
    "trips": "{:,.1f}",
    "total_time": "{:,.1f}",
    "revenue": "{:,.1f}",
    "share_paying": "{:.1%}",
}
_MOST_ROWS = 40


def run(args: Namespace) -> Exit:
    """Run the grid and print its table."""
    scenario = Scenario.read(args.scenario).replace(changes(args))
    try:
        table = run_sweep(scenario, _grid(args, scenario), out=args.out, client=args.scheduler)
    except KeyboardInterrupt:
        note("interrupted. The runs that ended are kept, and the same command goes on from there.")
        return Exit.INTERRUPTED
    say(_as_text(table))
    saved = table[table["result"] != ""]
    if assumed := [text for text in saved["assumptions"].unique() if text]:
        say(assumed[0] if len(assumed) == 1 else f"Assumptions differ by run. In one: {assumed[0]}")
    say(
        f"Wrote {as_path(args.out) / TABLE_FILE}. Results saved: {len(saved):,}, "
        f"of which {table['reused'].sum():,} were already there."
    )
    return Exit.DONE if (table["status"] == "converged").all() else Exit.SHORT


def _grid(args: Namespace, scenario: Scenario) -> Table:
    """What --vary gives, or else the scenario's own grid without the keys that --set fixes."""
    fixed = dict(args.set)
    if not args.vary:
        own = flattened(scenario.settings.get("sweep", {}))
        return {key: values for key, values in own.items() if key not in fixed}
    keys = [*fixed, *(key for key, _ in args.vary)]
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{key} is given twice. List its values once, as --vary {key}=A,B.")
    return dict(args.vary)


def _as_text(table: pd.DataFrame) -> str:
    shown = table.drop(columns=list(COLUMNS)).map(str)
    for name, layout in _SHOWN.items():
        shown[name] = table[name].map(layout.format, na_action="ignore")
    return shown.to_string(index=False, na_rep="", max_rows=_MOST_ROWS, min_rows=_MOST_ROWS)
