"""Towers, annual terms that renew, and one policy for a firm, against years simulated loss by loss."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import stats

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
    one, other = z.ceded(TOWER[0]).over(2.5).estimate(0.9), z.over(5).over(0.5).ceded(TOWER[0]).estimate(0.9)
    assert (
        abs(one.value - other.value) < one.error + other.error
        and z.over(3).ceded(TOWER[0]).quantile(0.9999) == 9
    )
    assert z.net(TOWER).over(2.5).mean() == pytest.approx(z.over(2.5).net(TOWER).mean())


def test_parameters_are_drawn_once_for_a_horizon():
    fit = to.fit(to.simulate_losses(to.Poisson(5), to.Lognormal(0, 1), 0, years=7, rng=1))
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
    assert to.Total([A, B], to.Gaussian(0.5)).ceded(cover).sf(40) == pytest.approx(0.022, abs=0.002)
    assert to.Total([A, B]).ceded(cover).var() == pytest.approx(88.9, rel=0.03)


@pytest.mark.parametrize("shift", [0, -1])
def test_a_total_does_not_trust_scipy_s_moments(shift):
    assert to.Total([stats.invweibull(0.8, loc=shift), stats.norm()]).mean() == math.inf
    assert to.Total([stats.invweibull(1.5, loc=shift), stats.norm()], to.Gaussian(0.5)).var() == math.inf
    assert to.Total([stats.lognorm(3, loc=shift), stats.poisson(3)]).mean() == pytest.approx(
        math.exp(4.5) + shift + 3
    )


def test_a_total_may_be_negative():
    total, exact = to.Total([stats.norm(), stats.norm()], to.Gaussian(0.5)), stats.norm(0, 3**0.5)
    for name, x in [("sf", -1), ("sf", 0), ("pdf", -1), ("pdf", 0)]:
        assert abs(getattr(total, name)(x) - getattr(exact, name)(x)) < total.numerical_error(name, x) < 0.02
    assert total.limited_mean(0) == pytest.approx(-3 * exact.pdf(0), rel=0.01)


def fitted(make):
    with to.collect():
        return make(to.simulate_losses(to.Poisson(8), to.Lognormal(0, 1), 0.3, years=6, rng=1))


KINDS = {
    "poisson": lambda: A,
    "rare": lambda: to.AnnualLoss(to.NegativeBinomial(0.4, 2), to.Weibull(0.7, 3)),
    "busy": lambda: to.AnnualLoss(to.Poisson(40), to.GPD(0.15, 0.5)),
    "predictive": lambda: fitted(lambda losses: to.fit(losses).predictive(cap=40)),
    "forecast": lambda: fitted(lambda losses: to.forecast(losses, cap=40, reported_only=True)),
    "scenarios": lambda: fitted(
        lambda _: to.scenario_loss([to.Scenario(2, years=(0.5, 2)), to.Scenario(9, years=(5, 20))], cap=40)
    ),
}
STEPS = {
    "cap": lambda z: z.with_losses(lambda count, size: (count, to.Capped(size, 6))),
    "horizon": lambda z: z.over(2.5),
    "ceded": lambda z: z.ceded(to.Cover(4, 1)),
    "net": lambda z: z.net(to.Cover(4, 1)),
    "ceded a year": lambda z: z.ceded(to.Cover(20, 0.5, 15, 1)),
    "net a year": lambda z: z.net(to.Cover(math.inf, 1, annual_limit=6)),
    "ceded tower": lambda z: z.ceded(TOWER),
    "net tower": lambda z: z.net(TOWER),
    "total": lambda z: to.Total([z, B]),
    "copula": lambda z: to.Total([z, z], to.StudentT(0.5, 4)),
}


def check_chain(kind, steps, n=20_000):
    "`sf`, `quantile`, `mean` and `var` agree with `sample`, and with one another, within their errors."
    z = KINDS[kind]()
    try:
        for step in steps:
            z = STEPS[step](z)
    except ValueError as error:
        assert "annual terms" in str(error).lower() and any("year" in s or "tower" in s for s in steps[:-1])
        return
    drawn = z.sample(n, rng=1)
    for name, values in [("mean", drawn), ("var", (drawn - drawn.mean()) ** 2)]:
        allowed = 4.5 * values.std() / n**0.5 + z.numerical_error(name) + 2e-3 * values.mean()
        assert abs(getattr(z, name)() - values.mean()) <= allowed + 1e-12, name
    found, noise = z.estimate(0.9), 4.5 * (0.09 / n) ** 0.5
    low, high = found.value - found.error - 1e-9, found.value + found.error + 1e-9
    assert found.error <= 0.05 * found.value or found.value == 0
    assert np.mean(drawn > high) - noise <= 0.1 <= np.mean(drawn > low) + noise
    (below, above), (under, over) = z.sf([low, high]), z.numerical_error("sf", [low, high])
    assert above - over - 1e-3 <= 0.1 <= below + under + 1e-3
    x = 1.0371 * drawn.mean()  # on no atom
    assert abs(z.sf(x) - np.mean(drawn > x)) <= z.numerical_error("sf", x) + 4.5 * (0.25 / n) ** 0.5
    assert found.method == "cf" or z.numerical_error("sf", x) > 0


def chains(count, seed):
    "Every kind and every step in turn, each followed by two steps at random."
    rng, kinds, steps = np.random.default_rng(seed), list(KINDS), list(STEPS)
    return [
        (kinds[i % len(kinds)], [steps[i % len(steps)], *rng.choice(steps, 2).tolist()]) for i in range(count)
    ]


@pytest.mark.parametrize(("kind", "steps"), chains(10, seed=1), ids=str)
def test_every_chain_agrees_with_itself(kind, steps):
    check_chain(kind, steps)
