"""Towers, annual terms that renew, and one policy for a firm, against years simulated loss by loss."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

import truncop as to
from truncop.aggregation.insurance import Tower, as_cover

A, B = to.AnnualLoss(to.Poisson(5), to.Lognormal(0, 1)), to.AnnualLoss(to.Poisson(3), to.Lognormal(1, 1))
TOWER = [to.Cover(2, 1, annual_limit=3, annual_retention=1), to.Cover(5, 4, annual_limit=5)]
YEARS = 60_000


def losses(rng, rate, mu):
    "A row of lognormal losses for each year, filled up with zeros."
    counts = rng.poisson(rate, YEARS)
    sizes = rng.lognormal(np.reshape(mu, (-1, 1)), 1, (YEARS, counts.max()))
    return sizes * (np.arange(counts.max()) < counts[:, None])


def paid(sizes, layers):
    "What the layers pay of each loss, in the order in which they come."
    total = 0
    for each in layers:
        so_far = np.clip(sizes - each.retention, 0, each.limit).cumsum(axis=1)
        total += np.diff(np.clip(so_far - each.annual_retention, 0, each.annual_limit), prepend=0)
    return total


def assert_like(total, drawn):
    "The mean and three quantiles, within four standard errors of the `drawn` years and their own error."
    assert total.mean() == pytest.approx(drawn.mean(), abs=5 * drawn.std() / YEARS**0.5)
    for level in (0.6, 0.9, 0.99):
        found, spread = total.estimate(level), 4 * (level * (1 - level) / YEARS) ** 0.5
        low, high = np.quantile(drawn, [level - spread, level + spread])
        assert low - found.error - 1e-9 <= found.value <= high + found.error + 1e-9


def assert_covered(gross, layers, years):
    ceded = sum(paid(sizes, layers).sum(axis=1) for sizes in years)
    assert_like(gross.ceded(layers), ceded)
    assert_like(gross.net(layers), sum(sizes.sum(axis=1) for sizes in years) - ceded)


@pytest.fixture(autouse=True)
def _fewer_years(monkeypatch):
    monkeypatch.setattr("truncop.aggregation.insurance._MOST_YEARS", 60_000)


def test_a_cover_or_a_list_of_layers():
    assert as_cover(TOWER[0]) is TOWER[0] is as_cover(TOWER[:1]) and as_cover(TOWER[::-1]) == Tower(TOWER)
    assert TOWER[0].to_dict() == dataclasses.asdict(TOWER[0]) == as_cover(TOWER).to_dict()["layers"][0]
    assert A.net([to.Cover(0.2, 0.1), to.Cover(1, 0.3)]).mean() == pytest.approx(
        A.net(to.Cover(1.2, 0.1)).mean()
    )
    for layers in ([to.Cover(2, 1), to.Cover(5, 2.9)], [to.Cover(math.inf), to.Cover(1, 9)], TOWER[:1] * 2):
        with pytest.raises(ValueError, match="overlap"):
            A.net(layers)
    for bad in ([], "5e6", [TOWER[0], 3], None):
        for call in (as_cover, A.ceded):
            with pytest.raises(ValueError, match="must be a Cover"):
                call(bad)


@pytest.mark.parametrize(
    "layers",
    [TOWER, [to.Cover(2, 1), to.Cover(5, 4)], [to.Cover(1), to.Cover(1, 1), to.Cover(math.inf, 3)]],
)
def test_a_tower(layers):
    sizes = losses(np.random.default_rng(1), 5, 0)
    assert_covered(A, layers, [sizes])
    each = [found.value for found in as_cover(layers).expected_losses(A)]
    assert each == pytest.approx([paid(sizes, [layer]).sum() / YEARS for layer in layers], rel=0.03)


def test_annual_terms_renew_and_each_year_has_its_own_shock():
    rng, z = np.random.default_rng(2), to.AnnualLoss(to.NegativeBinomial(5, 1), A.severity)
    years = [losses(rng, rng.gamma(length, 5, YEARS), 0) for length in (1, 1, 0.5)]
    assert_covered(pickle.loads(pickle.dumps(z.over(2.5))), TOWER[:1], years)
    assert (
        z.ceded(TOWER[0]).over(2.5).quantile(0.99) == z.over(5).over(0.5).ceded(TOWER[0]).quantile(0.99) == 9
    )
    assert z.net(TOWER).over(2.5).mean() == pytest.approx(z.over(2.5).net(TOWER).mean())


def test_parameters_are_drawn_once_for_a_horizon():
    fit = to.fit(to.simulate_losses(to.Poisson(5), to.Lognormal(0, 1), 0, years=3, rng=1))
    rng, predictive = np.random.default_rng(3), fit.predictive()
    drawn = predictive.posterior.sample(YEARS, rng)
    years = [losses(rng, drawn["rate"], 0) for _ in range(3)]
    years = [np.exp(drawn["mu"])[:, None] * sizes ** drawn["sigma"][:, None] for sizes in years]
    assert_like(predictive.ceded(TOWER).over(3), sum(paid(sizes, TOWER).sum(axis=1) for sizes in years))


@pytest.mark.parametrize(("corr", "own"), [(0, []), (0.7, []), (0.7, [to.Cover(3, 2, annual_limit=4)])])
def test_the_cells_share_one_policy(corr, own):
    rng = np.random.default_rng(4)
    cells = [losses(rng, 5, 0), losses(rng, 3, 1)]
    cells[1] = cells[1] - paid(cells[1], own)
    ranks = rng.multivariate_normal([0, 0], [[1, corr], [corr, 1]], YEARS).argsort(axis=0).argsort(axis=0)
    sizes = np.hstack([c[c.sum(axis=1).argsort()][rank] for c, rank in zip(cells, ranks.T, strict=True)])
    firm = to.Total([A, B.net(own) if own else B], to.Gaussian(corr) if corr else None)
    assert_covered(firm, TOWER, [sizes])


def test_the_ceded_loss_of_a_total():
    cover = to.Cover(20, 2, 60)
    assert to.Total([A, B], to.Gaussian(0.5)).ceded(cover).sf(40) == pytest.approx(0.022, abs=0.001)
    assert to.Total([A, B]).ceded(cover).var() == pytest.approx(88.5, abs=1)
