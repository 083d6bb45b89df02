"""The 0.999 quantile of a sum under a copula, by truncop and by gemact."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, optimize, special, stats

import truncop
from benchmarks.peers import LEVEL, quiet
from benchmarks.results import Row, version
from benchmarks.timing import measured, timed
from truncop.base.arguments import Array
from truncop.families.copulas import Copula

TOLERANCE = 5e-3
PAIR, THETA = [(1 / 0.9, 1 / 0.9), (1 / 1.8, 1 / 1.8)], 1.2  # generalised Pareto shapes and scales
MANY, CORR = [(0.5, 1.0)] * 56, 0.3

Shapes = Sequence[tuple[float, float]]


def _true_pair() -> float:
    """From the integral, over the second part, of the Clayton copula's conditional distribution."""
    first, second = (stats.genpareto(shape, scale=scale) for shape, scale in PAIR)

    def below(z: float) -> float:
        def given(log_y: Array) -> Array:
            y = np.exp(log_y)
            u, v = first.cdf(z - y), second.cdf(y)
            return y * second.pdf(y) * (1 + v**THETA * (u**-THETA - 1)) ** (-1 - 1 / THETA)

        with np.errstate(divide="ignore"):
            return float(integrate.tanhsinh(given, -30, math.log(z), rtol=1e-12).integral)

    return optimize.brentq(lambda z: below(z) - LEVEL, 1e3, 1e4)


def _true_many() -> float:
    """Given the Gaussian copula's common factor the parts are independent: an FFT for each of its values."""
    points, step, (shape, scale) = 2**17, 0.05, MANY[0]
    amounts = (np.arange(points) + 0.5) * step
    scores, tilt = (
        stats.norm.isf(stats.genpareto.sf(amounts, shape, scale=scale)),
        np.exp(-15 * amounts / amounts[-1]),
    )
    tilt, below, factors = tilt / tilt[0], np.zeros(points), np.arange(-6, 7, 0.05)
    for factor in factors:
        masses = np.diff(special.ndtr((scores - math.sqrt(CORR) * factor) / math.sqrt(1 - CORR)), prepend=0)
        total = np.fft.irfft(np.fft.rfft(masses * tilt) ** len(MANY)) / tilt
        below += 0.05 * stats.norm.pdf(factor) * np.cumsum(total)
    return float(np.interp(LEVEL, below[: points // 2], amounts[: points // 2]))


def _ours(shapes: Shapes, copula: Copula) -> float:
    return truncop.Total([truncop.GPD(*each) for each in shapes], copula).quantile(LEVEL)


def _gemact(shapes: Shapes, copula: dict[str, Any], **simulation: int) -> Any:
    from gemact import Copula, LossAggregation, Margins

    parameters = [{"loc": 0, "c": shape, "scale": scale} for shape, scale in shapes]
    margins = Margins(dist=["genpareto"] * len(shapes), par=parameters)
    return LossAggregation(copula=Copula(**copula), margins=margins, **simulation)


def _simulated(model: Callable[..., Any], truth: float, years: int, seeds: int) -> Row:
    """gemact's simulation: the best time, and the root mean square error over the seeds."""
    runs = [
        timed(lambda: model(n_sim=years, random_state=seed).ppf(LEVEL), budget=0, least=1)  # noqa: B023
        for seed in range(1, seeds + 1)
    ]
    times, values = np.transpose(runs)
    error = math.sqrt(np.mean((values / truth - 1) ** 2))
    return {"setting": f"{years:,} years", "seconds": float(times.min()), "error": error}


def _geometric(model: Callable[..., Any], truth: float) -> Row:
    """gemact's AEP algorithm with the fewest iterations that are accurate enough, searched near the truth."""

    def solve(iterations: int) -> float:
        total = model()

        def miss(z: float) -> float:
            return float(np.ravel(total.cdf(z, method="aep", n_iter=iterations))[0]) - LEVEL

        return optimize.brentq(miss, truth / 2, truth * 2, rtol=TOLERANCE / 10)

    enough = next(n for n in range(2, 12) if abs(solve(n) / truth - 1) <= TOLERANCE)
    return {"setting": f"AEP, {enough} iterations"} | measured(partial(solve, enough), truth)


def total(quick: bool) -> Iterator[Row]:
    """Rows for two parts under a Clayton copula, and for 56 under a Gaussian one."""
    matrix = np.where(np.eye(len(MANY)), 1, CORR)
    cases = [
        (PAIR, truncop.Clayton(THETA), {"dist": "clayton", "par": {"par": THETA, "dim": 2}}, _true_pair()),
        (MANY, truncop.Gaussian(CORR), {"dist": "gaussian", "par": {"corr": matrix}}, _true_many()),
    ]
    for shapes, ours, theirs, truth in cases:
        case, model = {"parts": len(shapes), "package": "gemact"}, partial(_gemact, shapes, theirs)
        yield (
            case
            | {"package": "truncop", "setting": "default"}
            | measured(partial(_ours, shapes, ours), truth)
        )
        if version("gemact") is None:
            yield case | {"setting": "default", "note": "not run"}
            continue
        with quiet():
            rows = [
                _simulated(model, truth, 10_000 if quick else 1_000_000 if shapes is PAIR else 100_000, 6)
            ]
            rows += [_geometric(model, truth)] if shapes is PAIR else []
        yield from (case | row for row in rows)
