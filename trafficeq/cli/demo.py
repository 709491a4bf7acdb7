"""``trafficeq demo``."""

from argparse import Namespace

from trafficeq.cli.console import Exit, say
from trafficeq.cli.outputs import check_out, write_outputs
from trafficeq.demo import DEMO_PRICES, DEMO_UTILITY, demo_city
from trafficeq.equilibrium import Result, assign
from trafficeq.utility import Utility

_HIGH_TOLL = 1.5  # times the mean toll paid


def run(args: Namespace) -> Exit:
    """Assign the demo city, and say what a linear utility would make of it."""
    folder = check_out(args.out)
    result = assign(*demo_city(), utility=DEMO_UTILITY)
    say(result.summary())
    if result.converged:
        say(f"\n{DEMO_PRICES}\n{_against_linear(result)}\n")
    return write_outputs(result, folder)


def _against_linear(result: Result) -> str:
    """Compare with the linear utility that gives the mean toll paid the same worth."""
    mean = result.revenue / (result.share_paying * result.pairs["trips"].sum())
    slope = float(Utility.of(DEMO_UTILITY)({"time": 0.0, "toll": mean})) / mean
    linear = f"time + {slope:.2f}*toll"
    other = assign(result.network, result.classes[0].demand, utility=linear, start=result)
    if other.status == "interrupted":
        raise KeyboardInterrupt
    high, currency = round(_HIGH_TOLL * mean, 1), result.network.about.currency

    def line(formula: str, run: Result) -> str:
        dear = run.paths["flow"][run.paths["toll"] > high].sum()
        return (
            f"  {formula:<{len(DEMO_UTILITY)}}  {run.share_paying:.1%} of trips pay, and "
            f"{dear:,.0f} pay over {high:.2f} {currency}; revenue {run.revenue:,.0f} {currency}"
        )

    title = f"Against a linear utility that agrees at the mean toll paid, {mean:.2f} {currency}:"
    return "\n".join([title, line(DEMO_UTILITY, result), line(linear, other)])
