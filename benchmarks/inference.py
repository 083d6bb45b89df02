"""The truncated fit against actudist, and predictive capital against the paper's simulation."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import optimize, special, stats

import truncop
from benchmarks.results import Row, version
from benchmarks.timing import timed
from truncop.aggregation.annual_loss import tails
from truncop.base.arguments import Array

THRESHOLD, YEARS, LEVEL = 1.548, 4, 0.999
COUNT, MEAN_LOG, SD_LOG = 62, 3.040, 1.509  # the sufficient statistics of the paper's example


def _paper_losses() -> truncop.Losses:
    return truncop.Losses(np.exp(MEAN_LOG + SD_LOG * stats.zscore(np.arange(COUNT))), THRESHOLD, years=YEARS)


def _true_capital(points: int, near: float) -> float:
    """The predictive capital from the posterior, written out anew on a square grid of `points` a side."""
    nodes, weights = special.roots_sh_legendre(points)
    scores = -3.5 + nodes * (3.5 + special.ndtri(0.99))
    t, sigma = np.meshgrid(scores, np.geomspace(0.7, 18, points))
    m1 = stats.norm.pdf(t) / stats.norm.sf(t)
    m2, m3, m4 = 1 + t * m1, (2 + t**2) * m1, 3 + (3 * t + t**3) * m1
    prior = np.sqrt((m2 - m1**2) * (m4 - m2**2) - (m3 - m1 * m2) ** 2)
    mu = math.log(THRESHOLD) - t * sigma
    loglik = -COUNT * (np.log(sigma * stats.norm.sf(t)) + (SD_LOG**2 + (MEAN_LOG - mu) ** 2) / (2 * sigma**2))
    mass = weights * prior * np.exp(loglik - loglik.max())
    kept = mass > 1e-13 * mass.sum()

    counts = truncop.NegativeBinomial((COUNT + 0.5) / YEARS / stats.norm.sf(t[kept]), COUNT + 0.5)
    sizes = truncop.Lognormal(mu[kept], sigma[kept])
    return float(
        optimize.newton(
            lambda z: mass[kept] @ tails(counts, sizes, z) / mass.sum() - (1 - LEVEL), near, tol=1e-3
        )
    )


def _simulated_capital(mu: Array, sigma: Array, rate: Array, seed: int) -> float:
    """The paper's simulation in plain NumPy, given each year's parameters."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rate)
    losses = np.exp(np.repeat(mu, counts) + np.repeat(sigma, counts) * rng.standard_normal(counts.sum()))
    totals = np.zeros(len(counts))
    totals[counts > 0] = np.add.reduceat(losses, (np.cumsum(counts) - counts)[counts > 0])
    return float(np.quantile(totals, LEVEL))


def predictive(quick: bool) -> Iterator[Row]:
    """truncop from the losses to the capital, and a million simulated years from parameters already drawn."""
    seconds, value = timed(lambda: truncop.fit(_paper_losses()).predictive().quantile(LEVEL), budget=2)
    coarser, truth = (_true_capital(points, value) for points in (72, 96))
    error = max(abs(value / truth - 1), abs(coarser / truth - 1))
    yield {"package": "truncop", "seconds": seconds, "error": error}

    uncertain, runs = truncop.fit(_paper_losses()).predictive(), []
    for seed in range(1 if quick else 8):
        [(frequency, severity)] = uncertain.draws(1_000_000, np.random.default_rng([seed, 1]))
        assert isinstance(severity, truncop.Lognormal)
        mu, sigma, rate = (np.asarray(each) for each in (severity.log_scale, severity.shape, frequency.mean))
        runs.append(timed(partial(_simulated_capital, mu, sigma, rate, seed), budget=0, least=1))
    times, values = np.transpose(runs)
    error = math.sqrt(np.mean((values / truth - 1) ** 2))
    yield {"package": "simulation", "seconds": float(times.min()), "error": error}


def _true_fit(amounts: Array) -> Array:
    """The maximum likelihood μ and σ: those at which SciPy's truncated normal has the moments of the logs."""
    logs = np.log(amounts)

    def mismatch(params: Array) -> Array:
        mu, sigma = params
        moments = stats.truncnorm((math.log(THRESHOLD) - mu) / sigma, np.inf, mu, sigma).stats()
        return np.subtract(moments, [logs.mean(), logs.var()])

    return optimize.root(mismatch, [logs.mean(), logs.std()], tol=1e-13).x


def _our_fit(amounts: Array) -> dict[str, float]:
    return truncop.fit(truncop.Losses(amounts, THRESHOLD, years=YEARS)).params


def _actudist_fit(amounts: Array) -> dict[str, float]:
    from actudist.severity.lognormal import Lognormal

    return Lognormal().mle_fit(amounts, trunc_lower=THRESHOLD)


def fit(quick: bool) -> Iterator[Row]:
    """A row for each sample size and package. The error is the larger of those in μ and σ."""
    for count in (2_000,) if quick else (2_000, 1_000_000):
        amounts = truncop.Truncated(truncop.Lognormal(3, 2), THRESHOLD).sample(count, rng=1)
        for package, fitter in [("truncop", _our_fit), ("actudist", _actudist_fit)]:
            row: Row = {"losses": count, "package": package}
            if package != "truncop" and version(package) is None:
                yield row | {"note": "not run"}
                continue
            seconds, params = timed(partial(fitter, amounts))
            error = np.abs(np.divide([params["mu"], params["sigma"]], _true_fit(amounts)) - 1).max()
            yield row | {"seconds": seconds, "error": float(error)}
