"""The 0.999 quantile of Poisson(rate) and Lognormal(0, 2) by each peer, from model to number."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from typing import Any

LEVEL, SIGMA = 0.999, 2.0

OnGrid = Callable[[float, int, float], float]  # of the rate, the number of points and the step


@dataclass(frozen=True)
class Peer:
    """A package's quantile on a grid of its own choice, if it has one, and its variants on a given grid."""

    name: str
    default: Callable[[float], float] | None
    variants: dict[str, OnGrid]


@contextmanager
def quiet() -> Iterator[None]:
    """Drop what a peer prints about the grids that the search tries."""
    with (
        warnings.catch_warnings(action="ignore"),
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
    ):
        yield


def _prospicio_default(rate: float) -> float:
    from prospicio.aggregate import fft_auto
    from prospicio.distributions import Lognormal, Poisson

    return fft_auto(Poisson(rate), Lognormal(0.0, SIGMA))[0].quantile(LEVEL)


def _prospicio(rate: float, points: int, step: float, method: str) -> float:
    from prospicio.aggregate import fft
    from prospicio.distributions import Grid, Lognormal, Poisson

    severity, _ = getattr(Grid, method)(Lognormal(0.0, SIGMA), step, points)
    return fft(Poisson(rate), severity, points)[0].quantile(LEVEL)


def _riskvalidation(rate: float, points: int, step: float, padding: int, tilt: float) -> float:
    from riskvalidation.oprisk import aggregate

    severity = aggregate.discretise_severity("lognormal", (0.0, SIGMA), step, points)
    total = aggregate.fft_aggregate("poisson", (rate,), severity, padding, tilt / points)
    return aggregate.quantile_from_pmf(total, step, LEVEL)


def _gemact(rate: float, points: int, step: float, method: str, tilt: bool) -> float:
    from gemact import Frequency, LossModel, Severity

    model = LossModel(
        frequency=Frequency(dist="poisson", par={"mu": rate}),
        severity=Severity(dist="lognormal", par={"shape": SIGMA, "scale": 1.0}),
        aggr_loss_dist_method="fft",
        n_aggr_dist_nodes=points,
        n_sev_discr_nodes=points,
        sev_discr_step=step,
        sev_discr_method=method,
        tilt=tilt,
    )
    return model.ppf(LEVEL)


def _aggregate_default(rate: float, **grid: Any) -> float:
    from aggregate import Aggregate

    model = Aggregate(
        "cell", exp_en=rate, sev_name="lognorm", sev_a=SIGMA, sev_scale=1.0, freq_name="poisson"
    )
    model.update(**grid)
    return model.q(LEVEL)


def _aggregate(rate: float, points: int, step: float) -> float:
    return _aggregate_default(rate, log2=int(math.log2(points)), bs=step, normalize=False)


PEERS = [
    Peer(
        "prospicio",
        _prospicio_default,
        {
            "local moments": partial(_prospicio, method="local_moment"),
            "rounding": partial(_prospicio, method="rounding"),
        },
    ),
    Peer(
        "riskvalidation",
        None,
        {
            "tilted": partial(_riskvalidation, padding=1, tilt=12.0),
            "padded": partial(_riskvalidation, padding=2, tilt=0.0),
        },
    ),
    Peer(
        "gemact",
        None,
        {
            "local moments, tilted": partial(_gemact, method="localmoments", tilt=True),
            "local moments": partial(_gemact, method="localmoments", tilt=False),
        },
    ),
    Peer("aggregate", _aggregate_default, {"rounding": _aggregate}),
]
