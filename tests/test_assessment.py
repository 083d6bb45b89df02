"""The assessment: its headline, its verdict, and that every choice reaches every figure."""

import json
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import truncop as to
from truncop.base.formats import rounded
from truncop.base.notices import VERDICTS, concerning, verdict
from truncop.base.warning_codes import CODES

pytestmark = pytest.mark.filterwarnings(
    "ignore::truncop.base.notices.TruncopWarning", "error::RuntimeWarning"
)
USABLE, RESERVED, UNSUPPORTED = VERDICTS


def words(found):
    return " ".join(found.details().split())


def codes(warnings):
    return [warning.code for warning in warnings]


@pytest.fixture(scope="module")
def losses():
    """Eight years whose counts grow and vary, so that the trend and the count model both matter."""
    counts, generator = [6, 19, 9, 24, 13, 33, 17, 38], np.random.default_rng(1)
    amounts = to.Truncated(to.Lognormal(3, 1.5), 10).sample(sum(counts), generator)
    return to.Losses(amounts, 10, dates=np.repeat(np.arange(2011, 2019), counts))


@pytest.fixture(scope="module")
def celled(losses):
    cells = np.resize(["A", "B"], losses.count)
    return to.Losses(losses.amounts, 10, dates=losses.dates, cells=cells)


@pytest.fixture(scope="module")
def plain(losses):
    return to.assess(losses)


@pytest.fixture(scope="module")
def plain_cells(celled):
    return to.assess(celled)


def test_the_forecast_leads_and_the_lognormal_follows(losses, plain):
    assert plain.capital == to.forecast(losses).quantile(0.999) == plain.to_dict()["forecast"]["capital"]
    assert plain.recommended == to.fit(losses).predictive().quantile(0.999)
    text = words(plain)
    places = [
        text.index(phrase) for phrase in (rounded(plain.capital), rounded(plain.recommended), "shifted")
    ]
    assert places == sorted(places) and "would narrow the gap" in text
    assert not re.search(r"[1-9],\d\d[1-9]\b", text.split("Assumed")[0]), "a figure has over three digits"


def test_a_belief_about_sigma_selects_the_lognormal_and_the_text_says_so(losses):
    text = words(to.assess(losses, prior=to.Prior(sigma=(1, 2))))
    assert "takes lognormal sizes from the prior" in text and "no one family of" not in text


def test_a_named_family_leads(losses, plain):
    found = to.assess(losses, severity="lognormal")
    assert (found.lead, found.capital) == ("lognormal", plain.recommended)
    assert rounded(plain.capital) in words(found)
    assert found.to_dict()["options"]["severity"] == plain.to_dict()["options"]["severity"] == "lognormal"


# Each choice, what the JSON says of it, and which of the two figures it cannot move.
CHOICES = {
    "severity": ("loglogistic", "loglogistic", None),
    "frequency": ("negbin", "negbin", "capital"),
    "max_missing": (0.15, 0.15, None),
    "prior": (to.Prior(missing=(0.05, 0.15)), {"missing": [0.05, 0.15], "confidence": 0.9}, None),
    "trend": (False, False, "recommended"),
    "cap": (3000.0, 3000.0, None),
    "horizon": (2.25, 2.25, None),
}


def figures(data):
    found = {name: data[name] for name in ("capital", "recommended")}
    for cell in data.get("cells", {}).get("cells", ()):
        found[f"capital of {cell['cell']}"] = cell["leading"]["capital"]
        found[f"recommended of {cell['cell']}"] = cell["predictive_capital"]
    found["recommended, pooled"] = data["models"]["unbiased"]["predictive_capital"]
    return found | {"recommended, its interval": data["capital_interval"]["high"]}


@pytest.mark.parametrize("name", CHOICES)
@pytest.mark.parametrize(("which", "base"), [("losses", "plain"), ("celled", "plain_cells")])
def test_every_choice_reaches_every_figure(request, name, which, base):
    value, stated, unmoved = CHOICES[name]
    before = figures(request.getfixturevalue(base).to_dict())
    data = to.assess(request.getfixturevalue(which), **{name: value}).to_dict()
    assert data["options"][name] == stated
    moved = {key: abs(figure / before[key] - 1) > 1e-4 for key, figure in figures(data).items()}
    assert moved == {key: not key.startswith(unmoved or "no figure") for key in before}


def test_the_list_of_choices_is_whole(plain):
    of_cells = plain.choices.settings(of_cell=True).keys() - {
        "cover",
        "scenarios",
        "pool",
    }  # tested on their own
    assert {*of_cells, "horizon"} == set(CHOICES)


def test_the_choices_reach_the_table_of_families(losses):
    found = to.assess(losses, prior=to.Prior(missing=(0.2, 0.4)), horizon=2, families=True, bootstrap=0)
    assert found.families.predictive_capital["lognormal"] == pytest.approx(found.recommended, rel=1e-3)


def test_scenarios_join_the_prior(losses):
    scenario, belief = to.Scenario(5000, years=(20, 100)), {"sigma": (1, 2), "quantiles": {0.9: (50, 300)}}
    found = to.assess(losses, severity="lognormal", prior=to.Prior(**belief), scenarios=[scenario])
    assert (
        found.capital == to.fit(losses).predictive(prior=to.Prior(**belief, scenarios=[scenario])).quantile()
    )
    assert "once in 20 to 100 years" in " ".join(found.assumptions)


def test_levels_cover_and_expected_loss(losses):
    cover = to.Cover(2000, retention=500)
    found = to.assess(losses, [0.995, 0.999], severity="lognormal", cap=5000, cover=cover)
    year = to.fit(losses).predictive(cap=5000)
    sample = year.sample(100_000, rng=1)
    assert found.measures.expected_loss == pytest.approx(sample.mean(), rel=0.01)
    for row in found.to_dict()["levels"]:
        expected = {"capital": year, "ceded": year.ceded(cover), "net": year.net(cover)}
        assert all(row[name] == pytest.approx(z.quantile(row["level"])) for name, z in expected.items())
        assert row["capital_less_expected_loss"] == row["capital"] - found.measures.expected_loss
    assert found.level == 0.995 and re.search("Gross Ceded Net", words(found))


def test_an_assessment_cannot_be_changed_and_can_be_stored(losses):
    found = to.assess(losses, families=True, bootstrap=0)
    before = found.to_dict()
    for mapping in (found.models, found.options, found.bounds):
        with pytest.raises(TypeError):
            mapping["unbiased"] = None
    for name in ("capital", "models", "findings"):
        with pytest.raises(AttributeError):
            setattr(found, name, None)
    table = found.families
    table.iloc[0, 0] = 0
    assert found.to_dict() == before == pickle.loads(pickle.dumps(found)).to_dict()
    assert json.loads(json.dumps(before, allow_nan=False)) == before


def test_a_generator_is_recorded_as_a_seed_that_repeats_the_result(losses):
    found = to.assess(losses, severity="lognormal", rng=np.random.default_rng(1))
    assert to.assess(losses, severity="lognormal", rng=found.options["rng"]).interval == found.interval


def test_a_rejected_lognormal_condemns_only_itself():
    heavy = to.simulate_losses(to.Poisson(200), to.GPD(0.9, 20_000), threshold=1_000, years=10, rng=1)
    forecast, lognormal = to.assess(heavy), to.assess(heavy, severity="lognormal")
    assert (forecast.verdict, lognormal.verdict) == (USABLE, UNSUPPORTED)
    assert not forecast.warnings and codes(lognormal.reservations)[0] == "family_rejected"
    assert "no usable figure" in words(lognormal)


def test_a_doubt_about_the_forecast_does_not_touch_a_named_family(monkeypatch):
    def refuse(*args, **options):
        raise ValueError("It cannot be made.")

    clean = to.simulate_losses(to.Poisson(60), to.Lognormal(10, 1.8), threshold=10_000, years=8, rng=1)
    monkeypatch.setattr("truncop.inference.spec.ModelSpec.forecast", refuse)
    named, unnamed = to.assess(clean, severity="lognormal"), to.assess(clean)
    assert (named.verdict, codes(named.notes)) == (USABLE, ["no_forecast"])
    assert (unnamed.verdict, unnamed.lead, unnamed.capital) == (RESERVED, "lognormal", named.capital)


@pytest.mark.parametrize("severity", [None, "lognormal"])
def test_three_losses_support_no_figure(severity):
    found = to.assess(to.Losses([2e4, 5e4, 3e5], threshold=1e4, years=3), severity=severity)
    assert found.verdict == found.to_dict()["verdict"] == UNSUPPORTED


def test_a_bound_that_the_data_reject_is_no_alternative(danish):
    found = to.assess(danish)
    assert "at most 50% missing" not in words(found) and "The data reject a bound of" in words(found)
    assert (
        found.to_dict()["bounds"][0] | {"max_missing": 0.5, "rejected": True} == found.to_dict()["bounds"][0]
    )
    assert "leans_on_bound" in codes(found.warnings) and found.verdict != UNSUPPORTED


def test_a_cell_that_records_from_a_higher_threshold_is_named(celled):
    amounts = np.where(celled.cells == "B", 10 * celled.amounts, celled.amounts)
    found = to.assess(to.Losses(amounts, 10, dates=celled.dates, cells=celled.cells))
    assert any(w.code == "threshold_gap" and "'B'" in w.message for w in found.reservations)


def test_scenarios_for_every_cell_are_queried(celled):
    found = to.assess(celled, severity="lognormal", scenarios=[to.Scenario(2000, years=(10, 100))])
    assert "shared_scenarios" in codes(found.reservations)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": []}, "level is empty"),
        ({"cover": 5e6}, "must be a Cover"),
        ({"copula": to.Gaussian(0.3)}, "there are none"),
        ({"basel": {"unit": 1e6}}, "business_indicator"),
        ({"cells": {"Retail": {"cap": 1e6}}}, "no cells"),
        ({"cells": {"Flood": {"losses": None}}}, "needs scenarios"),
        ({"cap": 11}, "cap"),
        ({"unit": 1e6}, "unit must be text"),
    ],
)
def test_bad_choices(losses, options, message):
    with pytest.raises(ValueError, match=message):
        to.assess(losses, **options)


WARNINGS = st.builds(
    to.TruncopWarning, st.sampled_from(sorted(CODES)), st.text(max_size=2), st.none() | st.floats(0, 100)
)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(WARNINGS, max_size=6), st.lists(WARNINGS, max_size=3))
def test_a_further_warning_never_improves_the_verdict_and_an_aside_never_moves_it(own, more):
    def rank(warnings):
        return VERDICTS.index(verdict(warnings))

    more = [warning for warning in more if warning not in own]
    assert rank(own + more) >= rank(own) == rank(own + concerning("fit", more))


@pytest.mark.parametrize(("count", "years", "level"), [(40, 400, 0.8), (12, 3, 0.999), (300, 6, 0.999)])
@pytest.mark.parametrize("severity", [None, "gpd"])
def test_losses_get_one_verdict_whether_or_not_they_are_labelled_as_a_cell(count, years, level, severity):
    amounts = to.Lognormal(3, 2).sample(count, rng=1)
    pooled, labelled = (
        to.assess(to.Losses(amounts, 0, years, cells=cells), level, severity=severity)
        for cells in (None, ["A"] * count)
    )
    assert (pooled.capital, pooled.verdict) == (labelled.capital, labelled.verdict)
    assert codes(pooled.reservations) == codes(labelled.reservations)
    assert all(warning.cells == ("A",) for warning in labelled.reservations)
