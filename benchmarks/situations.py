"""Whether the capital holds, and whether the verdict says so, on simulated records with a known truth.

`python -m benchmarks.situations` remakes the tables that the validation pages read. Every run has its own
seed, so the result does not depend on the number of workers.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

import truncop as to
from truncop.base.arguments import Array
from truncop.base.formats import write_atomically
from truncop.inference.credibility import shared_forecasts
from truncop.inference.spec import ModelSpec
from truncop.portfolio.cell import CellModel
from truncop.portfolio.cells import peer_of

FOLDER = Path(__file__).parents[1] / "nbs/validation"
Row: TypeAlias = dict[str, Any]
DEPARTURES = (
    *("storms", "giants", "heavy tail", "growing sizes", "growing counts", "larger lately", "busier lately"),
    *("costly years", "busy years", "hidden limit", "late reports"),
)


@dataclass(frozen=True)
class World:
    """Poisson counts at `rate` and lognormal sizes, but for one `departure`. The page describes each."""

    departure: str
    rate: float
    sigma: float
    missing: float = 0.3
    years: int = 10
    growth: float = 0.05
    shock: float = 0.3

    def losses(self, time: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The losses of years at each `time`, where 0 is next year: their place in `time`, day and size."""

        def factor(growing: str, lately: str, shocked: str) -> Array:
            factors = {growing: (1 + self.growth) ** time, lately: 1.0 + (time >= -3)}
            factors[shocked] = rng.lognormal(0, self.shock, len(time))
            return factors.get(self.departure, np.ones(len(time)))

        busy = factor("growing counts", "busier lately", "busy years")
        costly = factor("growing sizes", "larger lately", "costly years")
        storm = (self.departure == "storms") * (rng.random(len(time)) < 0.2) * rng.uniform(1, 3, len(time))
        giant = np.full(len(time), (self.departure == "giants") / 10)
        usual, stormy, giants = (
            np.arange(len(time)).repeat(rng.poisson(mean))
            for mean in (self.rate * busy, self.rate * storm, giant)
        )
        year = np.r_[usual, stormy, giants]
        day = np.r_[rng.integers(0, 365, len(usual)), 0 * stormy + 250, rng.integers(0, 365, len(giants))]
        size = rng.lognormal(10, self.sigma, len(year) - len(giants))
        if self.departure == "heavy tail":
            join = to.Lognormal(10, self.sigma).quantile(0.9)
            size = np.where(size > join, join / rng.random(len(size)), size)
        large = rng.lognormal(10 + self.sigma**2 / 2 + np.log(30 * self.rate), 1, len(giants))
        return year, day, np.r_[size, large] * costly[year]

    def record(self, rng: np.random.Generator) -> to.Losses:
        """What a firm would have on file."""
        sizes = to.Lognormal(10, self.sigma)
        year, day, size = self.losses(np.arange(-self.years, 0), rng)
        delay = rng.exponential(1, len(year)) * (self.departure == "late reports")
        threshold = float(sizes.quantile(self.missing))
        seen = (size >= threshold) & (year + day / 365 + delay < self.years)
        size = np.minimum(size, sizes.quantile(0.95)) if self.departure == "hidden limit" else size
        dates = (year + 2025 - self.years - 1970).astype("M8[Y]") + day.astype("m8[D]")
        return to.Losses(size[seen], threshold, dates=dates[seen])

    def next_years(self, thousands: int, rng: np.random.Generator) -> Array:
        """The totals of so many thousand versions of next year."""
        blocks = (self.losses(np.zeros(1000), rng) for _ in range(thousands))
        return np.concatenate([np.bincount(year, size, 1000) for year, _, size in blocks])


WORLDS = {
    f"{name}, {count} a year": World(name, count / 0.7, sigma)
    for count, sigma in [(500, 1.0), (50, 1.5)]
    for name in ("steady", "growing sizes", "larger lately", "costly years", "storms", "giants")
}


@cache
def _truth(world: World) -> Array:
    return world.next_years(100, np.random.default_rng(0))


def one_cell(name: str, seed: int) -> Row:
    """The forecast from one record of a world. A storm or a giant must be on it."""
    world, rng = WORLDS[name], np.random.default_rng([seed, *name.encode()])
    while True:
        losses = world.record(rng)
        giant = losses.amounts.max() > 20 * np.sort(losses.amounts)[-9]
        storm = np.unique(np.asarray(losses.dates), return_counts=True)[1].max() > world.rate / 3
        if {"giants": giant, "storms": storm}.get(world.departure, True):
            break
    year, truth = to.forecast(losses), _truth(world)
    capital, (low, high), true = year.quantile(0.999), year.interval(), np.quantile(truth, 0.999)
    return {"ratio": capital / true, "exceeded": (truth > capital).mean(), "covered": low <= true <= high}


def _burr(median: float, index: float) -> Any:
    return stats.burr12(1.5, index / 1.5, scale=median)


_SEVERITIES: dict[str, Callable[[np.random.Generator, int], Any]] = {
    "alike": lambda rng, cell: to.Lognormal(10, 1.8),
    "different lognormals": lambda rng, cell: to.Lognormal(rng.normal(10, 0.7), rng.uniform(1.2, 2.2)),
    "lognormals and Burrs": lambda rng, cell: (
        to.Lognormal(rng.normal(10, 0.7), rng.uniform(1.2, 2.2))
        if cell % 2
        else _burr(rng.lognormal(10, 0.7), rng.uniform(1.3, 2.5))
    ),
    "different Paretos": lambda rng, cell: to.GPD(rng.uniform(0.4, 0.9), rng.lognormal(10, 0.7)),
    "one wild cell": lambda rng, cell: to.Lognormal(10, 1.4) if cell else to.GPD(1.0, 3e4),
}
FIRMS = {f"{kind}, {cells} cells": (kind, cells) for kind in _SEVERITIES for cells in (7, 56)}


def firm(name: str, seed: int) -> Row:
    """The independent total of cells that share a tail, from about 1,600 losses in ten years."""
    (kind, cells), rng = FIRMS[name], np.random.default_rng([seed, *name.encode()])
    truths, peers = [], []
    for cell, share in enumerate(rng.dirichlet(np.full(cells, 4))):
        severity = to.AnnualLoss(to.Poisson(1), _SEVERITIES[kind](rng, cell)).severity
        frequency = to.Poisson(max(160 * share, 0.8) / float(severity.sf(1e4)))
        truths.append(to.AnnualLoss(frequency, severity))
        peers.append(peer_of(CellModel(to.simulate_losses(frequency, severity, 1e4, 10, rng), ModelSpec())))
    truth = to.Total(truths)
    capital = to.Total(shared_forecasts(peers)).quantile(0.999, tolerance=0.02)
    return {"ratio": capital / truth.quantile(0.999, tolerance=1e-3), "exceeded": truth.sf(capital)}


def alarm(name: str, seed: int) -> Row:
    """The verdict on a record of a random world, and the chance that next year exceeds its capital."""
    (departure, leads), rng = name.split(", "), np.random.default_rng([seed, *name.encode()])
    missing, count, years = rng.uniform(0.1, 0.5), 10 ** rng.uniform(1, 2), int(rng.integers(8, 21))
    world = World(departure, count / (1 - missing), rng.uniform(0.8, 2), missing, years, 0.1, 0.4)
    found = to.assess(world.record(rng), severity=None if leads == "forecast" else leads)
    return {
        "exceeded": (world.next_years(4, rng) > found.capital).mean(),
        "doubted": found.verdict != "usable",
        "codes": " ".join(warning.code for warning in found.reservations),
    }


_SEEDS = range(100, 1000)  # none of these was used to choose a constant
_LEADS = ("forecast", "lognormal")
# Each study's function, and the number of runs for each of its cases.
STUDIES: dict[str, tuple[Callable[[str, int], Row], dict[str, int]]] = {
    "years": (one_cell, dict.fromkeys(WORLDS, 40)),
    "firms": (firm, {name: 24 if cells == 7 else 8 for name, (_, cells) in FIRMS.items()}),
    "alarms": (
        alarm,
        {f"{d}, {lead}": 100 if d == "clean" else 16 for d in ("clean", *DEPARTURES) for lead in _LEADS},
    ),
}


def run(study: str, case: str, seed: int) -> Row:
    """One row of a study's table."""
    with to.collect():
        return {"case": case, "seed": seed} | STUDIES[study][0](case, seed)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.situations", description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--workers", type=int, default=2, help="processes to use (default 2)")
    options = parser.parse_args()
    runs = [(options.study, case, i) for case, n in STUDIES[options.study][1].items() for i in _SEEDS[:n]]
    with ProcessPoolExecutor(options.workers) as pool:
        table = pd.DataFrame(pool.map(run, *zip(*runs, strict=True), chunksize=4))
    text = table.to_csv(index=False, float_format="%.3g", lineterminator="\n")
    write_atomically(FOLDER / f"{options.study}.csv", text)


if __name__ == "__main__":
    main()
