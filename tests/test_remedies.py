"""Advice can be followed, signs of an unfinished or double record are seen, and payments are read as such."""

import pickle

import numpy as np
import pandas as pd
import pytest

import truncop as to
from truncop.base.arguments import as_flag, options_spelt
from truncop.data.remedies import remedied
from truncop.inference.data_checks import check_losses, short_years
from truncop.portfolio.payments import Payments, payments, terms_of
from truncop.reading.options import READING

RNG, N = np.random.default_rng(7), 200
SIZES = to.Truncated(to.Lognormal(10, 1.5), 10_000).sample(N, RNG).round()
DAYS = pd.Series(pd.date_range("2015-01-10", "2024-12-20", periods=N).normalize())
YEARS, PLAIN = DAYS.dt.year, pd.DataFrame({"Date": DAYS, "Loss": SIZES})
DEDUCTIBLES = RNG.choice([10_000, 20_000], N)


def read(table, **options):
    "The losses, and every warning about them."
    with to.collect() as seen:
        losses = to.read_losses(table, **{"threshold": 10_000} | options)
        return losses, {doubt.code: doubt for doubt in [*seen, *check_losses(losses)]}


def thinned(*kept):
    "`PLAIN` with only so many of each last year's 20 losses."
    most = dict(zip(range(2025 - len(kept), 2025), kept, strict=True))
    return PLAIN[PLAIN.index % 20 * 7 % 20 < YEARS.map(lambda year: most.get(year, 20))]


def status(is_open, name="Status", words=("Open", "Closed")):
    return PLAIN.assign(**{name: np.where(is_open, *words)})


FILED_TWICE = pd.concat([PLAIN.assign(Filer="North"), PLAIN[::4].assign(Filer="South")])
EXCESS = PLAIN.assign(Loss=SIZES - 9_999)
PAID = PLAIN.assign(Loss=SIZES - DEDUCTIBLES, Deductible=DEDUCTIBLES).query("Loss > 0")
LIMITED, CHANGED = PLAIN.assign(Loss=SIZES.clip(0, 200_000)), PLAIN[(YEARS > 2018) | (SIZES > 30_000)]
CASES = [
    ("open_claims", status(YEARS > 2021), {}),
    ("open_claims", status(YEARS > 2021), {"years": 10}),
    ("open_claims", status(PLAIN.index % 3 == 0), {}),
    ("short_years", thinned(13, 8, 4), {"end": 2024}),
    ("short_years", thinned(8, 5), {"years": 10}),
    ("short_years", thinned(8, 5), {"start": 2016, "years": 9, "inflation": 0.02}),
    ("twin_rows", FILED_TWICE, {}),
    ("twin_rows", FILED_TWICE.assign(Case=np.arange(250) + 1), {"event": "Case"}),
    ("twin_rows", pd.concat([FILED_TWICE, FILED_TWICE[:9]]), {"leave_out": "duplicates"}),
    ("duplicate_rows", pd.concat([PLAIN, PLAIN[:9]]), {}),
    ("repeated_events", PLAIN.assign(**{"Event ID": [f"E{i // 2}" for i in range(N)]}), {}),
    ("excess_amounts", PAID, {"threshold": 0, "deductible": "Deductible"}),
    (
        "excess_amounts",
        PAID.rename(columns={"Loss": "Paid"}).query("Paid >= 2e4"),
        {"threshold": 2e4, "deductible": "Deductible"},
    ),
    ("excess_amounts", EXCESS.rename(columns={"Loss": "Excess loss"}), {"amount": 2}),
    ("terms_ignored", PAID, {"threshold": 0}),
    ("terms_ignored", LIMITED.assign(Limit=200_000), {}),
    ("threshold_assumed", PLAIN.assign(From=DEDUCTIBLES / 2), {"threshold": "From"}),
    ("date_assumed", PLAIN.assign(Booked=DAYS + pd.to_timedelta(60 * (YEARS < 2024), "D")), {}),
    ("coarse_dates", PLAIN.assign(Date=YEARS), {"start": "2016-07-01", "end": "2023-03-31"}),
    ("coarse_dates", PLAIN.assign(Date=DAYS.dt.strftime("%Y-%m")), {"start": "2016-07-15", "years": 5}),
    ("undated_losses", PLAIN.assign(Date=DAYS.where(PLAIN.index != 9)), {}),
    ("encoding_assumed", PLAIN.assign(Line="Société").to_csv(index=False).encode("cp1252"), {"by": "Line"}),
    ("partial_year", PLAIN[:-14], {}),
    ("partial_year", PLAIN[14:], {}),
    ("partial_year", PLAIN.assign(Date=YEARS)[:-17], {}),
    ("empty_years", PLAIN[YEARS != 2017], {}),
    ("empty_years", PLAIN, {"start": 2015, "years": 12}),
    ("years_conflict", PLAIN, {"years": 4}),
    ("threshold_gap", PLAIN, {"threshold": 10}),
    ("threshold_gap", PLAIN, {"threshold": 1000, "inflation": 0.05}),
    ("threshold_changed", CHANGED, {}),
    ("threshold_changed", CHANGED, {"inflation": 0.03}),
    ("ties_at_top", LIMITED, {}),
    ("ties_at_top", PLAIN.assign(Loss=np.where(SIZES.max() == SIZES, SIZES, LIMITED.Loss)), {}),
    ("banded_amounts", PLAIN.assign(Loss=SIZES.round(-4)), {"rounding": 0}),
]


@pytest.mark.parametrize(("code", "table", "options"), CASES, ids=[case[0] for case in CASES])
def test_a_remedy_runs_and_clears_its_warning(code, table, options):
    losses, doubts = read(table, **options)
    remedy = doubts[code].remedy
    assert remedy
    advised, left = read(table, **options | remedy)
    assert code not in left
    for name, value in remedy.items():  # and it can be typed as a flag
        if not isinstance(value, bool):
            typed = READING[name].kind.parse(as_flag(name, value).split(" ", 1)[1].strip("'"))
            assert typed == ({str(k): v for k, v in value.items()} if isinstance(value, dict) else value)
    if code == "encoding_assumed":
        return
    # With and without the table, the other losses are those that a second reading gives.
    stored = remedied(pickle.loads(pickle.dumps(losses)), doubts[code])
    for other in [remedied(losses, doubts[code]), *[stored] * (stored is not None)]:
        assert other.years == pytest.approx(advised.years)
        assert other.censored.tolist() == advised.censored.tolist() and other.rounding == advised.rounding
        # A shorter period that is read again is restated to its own last year.
        assert other.amounts / other.thresholds.max(initial=1) == pytest.approx(
            advised.amounts / advised.thresholds.max(initial=1)
        )


def test_a_remedy_that_is_not_about_the_losses_gives_none():
    for losses, _ in [read(PLAIN), read(FILED_TWICE)]:
        for remedy in [{}, {"cap": 1e9}, {"threshold": 1e12}]:
            assert remedied(losses, to.TruncopWarning("any", "Any.", remedy=remedy)) is None


def test_no_advice_that_would_be_refused():
    settled = PLAIN.assign(Loss=np.where(PLAIN.index % 4, 10_000 * np.ceil(SIZES / 10_000), SIZES))
    assert "rounding" not in read(settled)[1]["banded_amounts"].message
    assert "cap" not in read(CASES[-2][1])[1]["ties_at_top"].message.replace("capital", "")
    assert "cap=200000" in read(LIMITED)[1]["ties_at_top"].message
    for form in ["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y"]:
        incidents = PLAIN.assign(Incident=DAYS[PLAIN.index // 2 * 2].dt.strftime(form).values)
        assert not read(incidents, date="Date")[1]


@pytest.mark.parametrize("whole", [to.Lognormal(10, 2), to.Gamma(1, 3e4), to.GPD(0.6, 1e4)])
def test_whole_amounts_above_a_chosen_threshold_are_no_reservation(whole):
    _, doubts = read(PLAIN.assign(Loss=whole.sample(N, 1).round(2)))
    assert {doubt.seriousness for doubt in doubts.values()} == {"minor"}


# An unfinished or double record


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Claim status", ("OPEN", "Closed - paid")),
        ("ClaimStatus", ("O", "C")),
        ("State", ("Reopened", "Settled")),
        ("Is open", (True, False)),
        ("Closed", ("N", "Y")),
        ("Bearbeitungsstatus", ("offen", "erledigt")),
    ],
)
def test_open_claims_in_other_words(name, words):
    assert read(status(YEARS > 2021, name, words), amount="Loss")[1]["open_claims"].remedy == {"end": 2021}
    assert not read(status(PLAIN.index > 190, name, words), amount="Loss")[1]


def test_other_statuses_are_not_open_claims():
    assert not read(status(YEARS > 2018, "Policy status", ("Active", "Lapsed")))[1]
    assert not read(status(YEARS > 2018, "Roof", ("Open", "Tiled")))[1]
    for options, message in [({"leave_out": "open"}, "Open or Closed"), ({"leave_out": "late"}, "one of")]:
        with pytest.raises(ValueError, match=message):
            read(PLAIN, **options)


def test_twins_leave_the_true_losses():
    losses, doubts = read(FILED_TWICE)
    assert "'Filer'" in doubts["twin_rows"].message
    assert remedied(losses, doubts["twin_rows"]).amounts.tolist() == SIZES.tolist()


def test_round_amounts_and_crowded_days_are_not_twins():
    rng = np.random.default_rng(1)
    for step, days in [(1, 10), (1, 3650), (100, 40), (1000, 120), (5000, 10)] * 4:
        amounts = step * np.ceil(10_000 * (1 + rng.lognormal(-1, 1, 400)) / step)
        dates = np.datetime64("2015-01-01") + rng.choice(rng.choice(3650, days), 400)
        table = pd.DataFrame({"Date": dates, "Loss": amounts, "Filer": rng.choice([*"ABCDEF"], 400)})
        assert "twin_rows" not in read(table)[1]


@pytest.mark.parametrize(
    ("shares", "spread", "least", "most"),
    [([], 0, 0, 2), ([], 0.3, 0, 6), (0.9 ** np.arange(10), 0, 0, 4), ([0.8, 0.55, 0.3], 0, 85, 100)],
)
def test_how_often_years_look_short(shares, spread, least, most):
    rng, alarms = np.random.default_rng(1), 0
    for _ in range(100):
        rates = 50 * np.r_[np.ones(10 - len(shares)), shares] * rng.lognormal(0, spread, 10)
        years = np.repeat(np.arange(2015, 2025), rng.poisson(rates))
        with to.collect():
            alarms += short_years(to.Losses(np.ones(len(years)), 0, dates=years)) is not None
    assert least <= alarms <= most


# Payments


def test_payments_are_read_as_the_whole_losses_behind_them():
    table = PAID.assign(Loss=PAID.Loss.clip(0, 150_000), Limit=150_000)
    paid, doubts = read(table, threshold=None, deductible="Deductible", limit="Limit", paid=True)
    whole = table.assign(Loss=table.Loss + table.Deductible, Limit=table.Limit + table.Deductible)
    same, _ = read(whole, threshold=None, deductible="Deductible", limit="Limit")
    assert not doubts and paid.censored.sum() == (PAID.Loss >= 150_000).sum() > 0
    assert dict(to.fit(paid).params) == dict(to.fit(same).params)
    assert "excess_amounts" not in read(table, threshold=0, deductible="Deductible", paid=False)[1]
    with pytest.raises(ValueError, match="needs deductible"):
        read(PLAIN, paid=True)


def test_a_claim_has_one_deductible_and_the_threshold_is_on_its_payment():
    with to.collect():
        claims = to.Losses(
            [30, 40, 5, 9, -9, 90], 10, 1, event=[1, 1, 2, 3, 3, 4], deductible=100, limit=90, paid=True
        )
    assert claims.amounts.tolist() == [170, 190] and claims.thresholds.tolist() == [110, 110]
    assert claims.censored.tolist() == [False, True]


SEVERITY = to.Lognormal(8, 1.8)
POLICIES = {
    "each its own": lambda rng, n: (10 ** rng.uniform(2.5, 4.5, n), 10 ** rng.uniform(4, 5.5, n)),
    "two kinds": lambda rng, n: np.array([[0, 25_000], [20_000, 400_000]])[:, rng.integers(2, size=n)],
    "some unlimited": lambda rng, n: (rng.choice([500.0, 9000], n), rng.choice([5e4, np.inf], n)),
    "all alike": lambda rng, n: (np.full(n, 2000.0), np.full(n, 1e5)),
}


def simulated_claims(policies, rng, count):
    deductible, limit = policies(rng, count)
    return np.clip(SEVERITY.sample(count, rng) - deductible, 0, limit), deductible, limit


@pytest.mark.parametrize("least", [0, 3000])
@pytest.mark.parametrize("policies", POLICIES)
def test_payments_match_a_simulation_of_the_portfolio(policies, least):
    rng, frequency = np.random.default_rng(1), to.NegativeBinomial(20, 10)
    counts = frequency.sample(100_000, rng)
    paid, deductible, limit = simulated_claims(POLICIES[policies], rng, counts.sum())
    totals = np.bincount(np.repeat(np.arange(len(counts)), counts), paid, len(counts))
    seen = np.flatnonzero(paid[:200_000] > least)
    with to.collect():
        claims = to.Losses(
            paid[seen], least, 10_000, deductible=deductible[seen], limit=limit[seen], paid=True
        )
    year = payments(to.AnnualLoss(frequency, SEVERITY), claims)
    assert year.quantile([0.5, 0.99]) == pytest.approx(np.quantile(totals, [0.5, 0.99]), rel=0.03)
    assert year.mean() == pytest.approx(totals.mean(), rel=0.015)
    assert year.sf(x := np.quantile(totals, 0.9)) == pytest.approx(0.1, rel=0.05)
    assert year.limited_mean(x) == pytest.approx(totals.clip(0, x).mean(), rel=0.015)
    assert np.mean(year.sample(20_000, rng) > x) == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("cap", [None, 30_000])
def test_the_lattice_matches_inversion_for_a_predictive(cap):
    paid, *_ = simulated_claims(lambda rng, n: (2000, 25_000), np.random.default_rng(2), 300)
    with to.collect():
        claims = to.Losses(paid[paid > 0], years=10, deductible=2000, limit=25_000, paid=True)
        leading = to.fit(claims).predictive(cap=cap)
        exact, lattice = payments(leading, claims), Payments(leading, terms_of(claims), 1e3)
        found = lattice.estimate()
        assert abs(found.value - exact.quantile(tolerance=1e-3)) < found.error < 0.01 * found.value
        assert (lattice.mean(), lattice.var()) == pytest.approx((exact.mean(), exact.var()), rel=2e-3)
    assert payments(leading, read(PLAIN)[0]) is None


# Control characters

ODD = "a\x1b[2J\x07\u202e\x9bb"


def test_control_characters_in_names_are_written_out(tmp_path):
    path = tmp_path / f"{ODD}\n.parquet"
    table = FILED_TWICE.assign(Line=np.resize([ODD, ODD.upper()], 250), **{f"Deductible {ODD}": 20_000})
    table.rename(columns={"Loss": f"Loss {ODD}", "Filer": ODD}).to_parquet(path, index=False)
    with options_spelt(as_flag):
        losses, doubts = read(path, threshold=12_000, amount=2, by="Line")
    assert {"rows_left_out", "twin_rows", "similar_cells", "terms_ignored"} <= doubts.keys()
    texts = [repr(losses), *map(str, doubts.values()), str(doubts["twin_rows"].about(ODD))]
    texts += [losses.source.title, *repr(losses.source).split("\n")]
    for options in [{"threshold": 1e12}, {"date": "none"}]:
        with pytest.raises(ValueError) as refusal:
            read(path, amount=2, **options)
        texts.append(str(refusal.value))
    assert all(text.isprintable() for text in texts) and r"\x1b[2J" in losses.source.title
