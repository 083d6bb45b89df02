"""Each target beside what was measured. A figure that is missing is NaN, and its target is "not run"."""

import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.quantiles import RATES
from benchmarks.results import Results

_HOLDS = {"≥": operator.ge, "≤": operator.le}


def best(results: Results, section: str, figure: str = "seconds", **where: Any) -> float:
    """The smallest `figure` among the rows of `section` that match `where`, or NaN."""
    rows = results.get(section, {}).get("rows", [])
    return min(
        (row[figure] for row in rows if figure in row and where.items() <= row.items()), default=math.nan
    )


def _targets(results: Results) -> Iterator[tuple[str, float, str, float, str]]:
    """The work, the measured figure, and the sign, figure and unit of the target."""

    def ours(section: str, figure: str = "seconds", **where: Any) -> float:
        return best(results, section, figure, package="truncop", **where)

    def versus(peer: str, section: str, figure: str = "seconds", **where: Any) -> float:
        return best(results, section, figure, package=peer, **where) / ours(section, figure, **where)

    faster = [
        best(results, "quantile", rate=rate, setting="tuned") / ours("quantile", rate=rate) for rate in RATES
    ]
    errors = [ours("quantile", "error", rate=rate) for rate in RATES]
    yield "Quantile: largest relative error", np.max(errors), "≤", 1e-8, ""
    yield (
        "Quantile: speed over the fastest tuned peer, geometric mean",
        np.exp(np.log(faster).mean()),
        "≥",
        20,
        "×",
    )
    yield "Quantile: speed over the fastest tuned peer, at the worst λ", np.min(faster), "≥", 3, "×"
    flat = ours("quantile", rate=1e6) / ours("quantile", rate=10)
    yield "Quantile: time at λ = 1,000,000 over time at λ = 10", flat, "≤", 2, "×"
    for quality, figure, goal in [("speed", "seconds", 10), ("accuracy", "error", 100)]:
        gain = versus("simulation", "predictive", figure)
        yield f"Predictive capital: {quality} over a million simulations", gain, "≥", goal, "×"
    for count, goal in [(2_000, 20), (1_000_000, 100)]:
        yield (
            f"Fit of {count:,} losses: speed over actudist",
            versus("actudist", "fit", losses=count),
            "≥",
            goal,
            "×",
        )
    yield "Import: time over NumPy and SciPy", 1 / versus("numpy and scipy", "import"), "≤", 1.5, "×"
    slower = 1 / versus("pandas", "file", rows=1_000_000)
    yield "A million rows to capital: time over reading them with pandas", slower, "≤", 3, "×"
    for cost, figure in [("time", "seconds"), ("memory", "megabytes")]:
        growth = ours("file", figure, rows=2_000_000) / ours("file", figure, rows=1_000_000)
        yield f"Twice the rows: growth in {cost}", growth, "≤", 2.5, "×"
    yield "56 risk cells", ours("cells"), "≤", 5, " s"
    yield "Backtest of 1,000 histories", ours("backtest"), "≤", 60, " s"


def figure(value: float) -> str:
    """`value` to three digits."""
    return f"{float(f'{value:.3g}'):,g}"


def table(results: Results) -> pd.DataFrame:
    """A row for each target, with the measured figure and whether it is met."""
    rows = {}
    for work, measured, sign, goal, unit in _targets(results):
        verdict = "met" if _HOLDS[sign](measured, goal) else "not met"
        outcome = ["", "not run"] if math.isnan(measured) else [figure(measured) + unit, verdict]
        rows[work] = [f"{sign} {figure(goal)}{unit}", *outcome]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["target", "measured", "verdict"])
