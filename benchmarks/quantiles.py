"""One quantile, by truncop and by each peer, from rare losses to a million a year."""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

import truncop
from benchmarks.peers import LEVEL, PEERS, SIGMA, OnGrid, Peer, quiet
from benchmarks.results import Row, version
from benchmarks.timing import measured, timed
from truncop.aggregation.fft_panjer import fft
from truncop.base.arguments import Array, Real

RATES = (0.1, 10.0, 100.0, 1e3, 1e4, 1e6)
TOLERANCE, POWERS = 1e-4, range(10, 22)
BATCH, TRADEOFF_RATE = 500, 100.0


def _ours(rate: Real, sigma: Real = SIGMA, tolerance: float | None = None) -> Array:
    model = truncop.AnnualLoss(truncop.Poisson(rate), truncop.Lognormal(0, sigma))
    return model.quantile(LEVEL, tolerance=tolerance)


@cache
def _truth(rate: float) -> float:
    """From truncop's lattice, which shares no numerics with the method that is timed."""
    return float(fft(truncop.Poisson(rate), truncop.Lognormal(0, SIGMA), LEVEL, tolerance=1e-9).value)


def _single(rate: float, tolerance: float | None) -> Row:
    return measured(lambda: float(_ours(rate, tolerance=tolerance)), _truth(rate))


def _batch(rate: float) -> Row:
    """The time for each quantile of a batch of models around this one, and the largest error."""
    rng = np.random.default_rng(1)
    rates, sigmas = rate * rng.uniform(0.8, 1.2, BATCH), SIGMA * rng.uniform(0.9, 1.1, BATCH)
    seconds, values = timed(partial(_ours, rates, sigmas, TOLERANCE), 0.3)
    return {"seconds": seconds / BATCH, "error": float(np.abs(values / _ours(rates, sigmas) - 1).max())}


def step_for(points: int, truth: float) -> float:
    """A step for a grid that ends just past `truth`, and misses it by a quarter of a step.

    That is the average miss of a grid chosen without the answer. A direct hit would make any grid look exact.
    """
    return truth / (math.floor(points / 1.1) + 0.25)


def cheapest(on_grid: OnGrid, rate: float, truth: float, to_beat: float) -> Row | None:
    """The time and error of the smallest grid that is accurate enough, or None.

    The search gives up once a grid takes three times the seconds `to_beat`.
    """
    for power in POWERS:
        work = partial(on_grid, rate, 2**power, step_for(2**power, truth))
        try:
            seconds, value = timed(work, budget=0, least=1)
        except ValueError:  # a peer may refuse a grid that is too coarse
            continue
        if abs(value / truth - 1) <= TOLERANCE:
            return measured(work, truth) | {"points": 2**power}
        if seconds > 3 * to_beat:
            break
    return None


def _peer(peer: Peer, rate: float) -> tuple[Row, Row]:
    """The rows for the peer's defaults and for its cheapest setting."""
    if version(peer.name) is None:
        return {"note": "not run"}, {"note": "not run"}
    default: Row = {"note": "no default grid"}
    best: Row = {"note": "not reached"}
    with quiet():
        default = measured(partial(peer.default, rate), _truth(rate)) if peer.default else default
        for name, on_grid in peer.variants.items():
            to_beat = best.get("seconds", math.inf)
            if (row := cheapest(on_grid, rate, _truth(rate), to_beat)) and row["seconds"] < to_beat:
                best = row | {"variant": name}
    return default, best


def quantile(quick: bool) -> Iterator[Row]:
    """A row for each rate, package and setting."""
    for rate in RATES[:2] if quick else RATES:
        ours = {"default": _single(rate, None), "tuned": _single(rate, TOLERANCE), "batch": _batch(rate)}
        for setting, row in ours.items():
            yield {"rate": rate, "package": "truncop", "setting": setting} | row
        for peer in PEERS:
            for setting, row in zip(("default", "tuned"), _peer(peer, rate), strict=True):
                yield {"rate": rate, "package": peer.name, "setting": setting} | row


def tradeoff(quick: bool) -> Iterator[Row]:
    """Time and error at one rate: truncop at each tolerance, and each peer's variants on each grid."""
    for tolerance in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8):
        yield {"package": "truncop", "tolerance": tolerance} | _single(TRADEOFF_RATE, tolerance)
    truth = _truth(TRADEOFF_RATE)
    for peer in (peer for peer in PEERS if version(peer.name)):
        for points in 2 ** np.arange(8, 13 if quick else 21, 2):
            for variant, on_grid in peer.variants.items():
                with quiet():
                    work = partial(on_grid, TRADEOFF_RATE, int(points), step_for(int(points), truth))
                    row = measured(work, truth, budget=0.1)
                yield {"package": peer.name, "variant": variant, "points": int(points)} | row
