"""Tallying claims, and printing a table of them with a row for each case and kind of noise."""

import argparse
import logging
import math

from benchmarks.honesty.distributions import NOISES


def covers(interval, truth):
    """Tell whether an interval holds the truth, or give None if it makes no claim."""
    low, high = interval
    return low <= truth <= high if math.isfinite(high - low) else None


def claims_among(outcomes):
    """Keep whether each claim was right, and drop each None, which stands for no claim."""
    return [outcome for outcome in outcomes if outcome is not None]


def print_table(description, columns, cases, cells_of, budget):
    """Read the command line, and print ``cells_of(case, kind, runs, budget)`` for each pair."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--budget", type=int, default=budget)
    parser.add_argument("--cases", nargs="*", default=list(cases), choices=list(cases))
    parser.add_argument("--noises", nargs="*", default=list(NOISES), choices=list(NOISES))
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"| {' | '.join(columns)} |")
    print("|---|---|" + "--:|" * (len(columns) - 2))
    for case in arguments.cases:
        for kind in arguments.noises:
            cells = cells_of(case, kind, arguments.runs, arguments.budget)
            print(f"| {' | '.join(cells)} |", flush=True)
