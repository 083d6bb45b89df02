"""The bias study against independently computed values, and the laws that it must obey."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from truncop.aggregation.annual_loss import AnnualLoss
from truncop.base.notices import TruncopWarning
from truncop.paper.naive_model_proofs import B, C, critical_truncation, sigma_ratio, underestimates
from truncop.paper.study import bias, bias_study, limit_model, limit_parameters
from truncop.paper.table_one import table_1

quick = settings(derandomize=True, deadline=None, max_examples=30)
shortcuts = st.sampled_from(["shifted", "naive"])
sigmas = st.floats(0.3, 4)
thetas = st.floats(-2, 6).map(lambda power: 10**power)
psis = st.floats(0, 0.95)


@pytest.mark.parametrize("model", ["shifted", "naive"])
def test_the_grid_matches_the_reference(model):
    reference = pd.read_csv(Path(__file__).parent / "reference" / "study.csv")
    both = bias_study(model).merge(
        reference.astype(float),
        on=["mu", "sigma", "theta", "psi"],
        suffixes=("", "_reference"),
        validate="1:1",
    )
    assert len(both) == len(reference) == 180
    for ours, theirs in {
        "threshold": "threshold_reference",
        "mu_limit": f"mu_{model}",
        "sigma_limit": f"sigma_{model}",
        "q_unbiased": "q_unbiased_reference",
        "q_model": f"q_{model}",
    }.items():
        np.testing.assert_allclose(both[ours], both[theirs], rtol=1e-7, err_msg=ours)
    expected = both[f"q_{model}"] / both["q_unbiased_reference"] - 1
    np.testing.assert_allclose(both["delta"], expected, rtol=0, atol=1e-7)


@quick
@given(shortcuts, sigmas, thetas, psis, st.floats(-30, 30))
def test_bias_does_not_depend_on_mu(model, sigma, theta, psi, mu):
    moved, usual = bias(model, sigma, theta, psi, mu=[mu, 3])
    assert 1 + moved == pytest.approx(1 + usual, rel=1e-7)


@quick
@given(shortcuts, sigmas, thetas, psis, st.sampled_from([0.995, 0.999]))
def test_bias_is_the_ratio_of_two_single_quantiles(model, sigma, theta, psi, level):
    ours, true = (
        AnnualLoss(*limit_model(name, sigma, theta, psi)).quantile(level) for name in [model, "unbiased"]
    )
    assert 1 + bias(model, sigma, theta, psi, level) == pytest.approx(ours / true, rel=1e-7)


def test_arrays_broadcast():
    table = bias("shifted", sigma=[[1], [2]], theta=10, psi=[0, 0.1, 0.3], level=[0.9, 0.99, 0.999])
    assert table.shape == (2, 3)
    assert table[1, 1] == pytest.approx(bias("shifted", 2, 10, 0.1, level=0.99), abs=1e-7)
    assert type(bias("naive", 1, 10, 0.3)) is float
    assert bias("naive", 1, 10, []).shape == (0,)
    assert bias("unbiased", 1, 10, 0.3) == 0


def test_a_zero_quantile_spoils_only_its_own_rows():
    with pytest.warns(TruncopWarning, match="0 in 2 of 4 cases"):
        study = bias_study(sigma=1, theta=[1e-5, 1], psi=0.3)
    assert study["delta"].isna().tolist() == [True, False, True, False]


@pytest.mark.parametrize("function", [bias, bias_study])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("model", "truncated"),
        ("model", None),
        ("sigma", 0),
        ("sigma", "wide"),
        ("theta", -1),
        ("theta", np.inf),
        ("psi", 1),
        ("psi", -0.1),
        ("psi", np.nan),
        ("level", 99.9),
        ("mu", 1e4),
    ],
)
def test_a_bad_argument_is_named(function, name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        function(**{"model": "naive", "sigma": 1, "theta": 10, "psi": 0.3, name: value})


def test_an_empty_grid_is_refused():
    with pytest.raises(ValueError, match="psi is empty"):
        bias_study(psi=[])


@quick
@given(st.floats(0.01, 10), st.floats(1e-12, 1 - 1e-12))
def test_the_naive_model_raises_mu_and_lowers_sigma(sigma, psi):
    mu_naive, sigma_naive = limit_parameters("naive", sigma, psi, mu=0)
    assert mu_naive > 0 and 0 < sigma_naive < sigma


@quick
@given(st.floats(-1e6, 1e6), st.floats(0.51, 1 - 1e-9))
def test_the_proof_functions_keep_their_signs(t, alpha):
    assert B(t) > 0 and 0 < sigma_ratio(t) <= 1
    assert C(t, alpha) <= 0 if underestimates(t, alpha) else C(t, alpha) >= 0


@quick
@given(st.floats(0.55, 1 - 1e-9))
def test_c_changes_sign_at_the_critical_truncation(alpha):
    t = special.ndtri(critical_truncation(alpha))
    assert C(t - 1e-6, alpha) < 0 < C(t + 1e-6, alpha)


def test_the_exact_predictive_of_table_1_is_exceeded_once_in_1000_years():
    """A plain grid over the posterior and a lattice for each node, sharing no code with the library."""
    n, years, mean, sd, cut = 62, 4, 3.040, 1.509, np.log(1.548)
    capital = table_1().loc[("refit, exact", "unbiased"), "predictive_capital"]
    size = 2**12
    step, tilt = capital / (size // 4), np.exp(-20 * np.arange(size) / size)
    x = step * np.arange(1, size + 1)

    def tail(mu, sigma, rate):
        score = (np.log(x) - mu) / sigma
        limited = np.r_[0, np.exp(mu + sigma**2 / 2) * special.ndtr(score - sigma) + x * special.ndtr(-score)]
        masses = np.r_[1 - limited[1] / step, -np.diff(limited, 2) / step]
        total = np.fft.irfft((1 + rate / (n + 0.5) * (1 - np.fft.rfft(masses * tilt))) ** -(n + 0.5)) / tilt
        return 1 - total[: size // 4].sum() - total[size // 4] / 2

    weights, tails = [], []
    nodes, shares = np.polynomial.legendre.leggauss(14)
    for low, high in [(-9, -3), (-3, 0), (0, special.ndtri(0.99))]:
        for t, share in zip(low + (high - low) * (nodes + 1) / 2, shares * (high - low), strict=True):
            m1, m2, m3, m4 = (stats.truncnorm.moment(k, t, np.inf) for k in (1, 2, 3, 4))
            prior = np.sqrt((m2 - m1**2) * (m4 - m2**2) - (m3 - m1 * m2) ** 2)
            best = np.roots([1, -t * (mean - cut), -(sd**2) - (mean - cut) ** 2]).max()
            for sigma in best * np.exp(np.linspace(-0.9, 0.9, 31)):
                mu, kept = cut - t * sigma, special.ndtr(-t)
                likelihood = np.exp(-(sd**2 + (mean - mu) ** 2) / (2 * sigma**2)) / (sigma * kept)
                weights.append(share * prior * likelihood**n)
                tails.append(tail(mu, sigma, (n + 0.5) / years / kept))
    assert np.average(tails, weights=weights) == pytest.approx(0.001, rel=1e-4)
