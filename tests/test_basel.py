"""The Basel figure takes amounts as booked, each in its own year, over ten years, and in euros."""

import math
import pickle

import pytest

import truncop as to
from truncop.base.arguments import as_flag, options_spelt

YEARLY = [(f"E{year}", f"{year}-03-01", 1_000_000) for year in range(2013, 2025)]


def read(rows, header="Event,Date,Loss", threshold=20_000, **options):
    text = "\n".join([header, *(",".join(map(str, row)) for row in rows)])
    with to.collect():
        return to.read_losses(text.encode(), threshold, amount=3, **options)


def basel(losses, **options):
    with to.collect():
        return to.basel_standardised(8e9, losses, **options)


def mean_loss(losses):
    return pytest.approx(basel(losses).loss_component / 15)


def test_amounts_are_as_booked():
    rows = [*YEARLY, ("small", "2016-01-01", 19_000)]
    booked = read(rows, threshold=15_000)
    for losses in [
        read(rows, threshold=15_000, inflation=0.05),
        read(rows, threshold=15_000, inflation=0.05, event="Event"),
        pickle.loads(pickle.dumps(booked.restate(0.05).restate(0.1, to=2030).between(2014, 2024))),
    ]:
        assert mean_loss(losses) == 1e6 and not basel(losses).warnings


LAWSUIT = [*YEARLY, ("LIT", "2014-05-01", 50_000), ("LIT", "2022-05-01", 2e9)]


@pytest.mark.parametrize("period", [{}, {"start": 2015}, {"start": 2015, "end": 2024}])
def test_a_booking_counts_in_its_own_year(period):
    losses = read(LAWSUIT, event="Event", **period)
    assert mean_loss(losses) == mean_loss(pickle.loads(pickle.dumps(losses.pooled()))).expected == 2.01e8
    assert basel(losses).capital == pytest.approx(
        1.17e9 * math.log(math.e - 1 + (15 * 2.01e8 / 1.17e9) ** 0.8)
    )


def test_bookings_in_python_in_cells_and_after_the_last_event():
    event, dates, amounts = zip(*LAWSUIT, strict=True)
    with to.collect():
        losses = to.Losses(amounts, 20_000, dates=dates, event=event, cells=[name[0] for name in event])
    assert mean_loss(losses) == mean_loss(losses.between(2015, 2024)).expected == 2.01e8
    assert mean_loss(losses.by_cell()["E"]) == 1e6 and mean_loss(losses.by_cell()["L"]) == 2e8
    late = [*YEARLY, ("E2020", "2025-02-01", 5e6)]
    assert mean_loss(read(late, event="Event")) == 1.4e6  # 2016 to 2025
    assert mean_loss(read(late, event="Event", end=2024)) == 1e6


def test_the_threshold_tests_an_events_net_amount_in_the_period():
    rows = [(*row, 0) for row in YEARLY] + [
        ("released", "2013-01-01", 9e6, 0),
        ("released", "2020-01-01", -4e6, 0),
        ("recovered", "2020-01-01", 50_000, 40_000),
        ("old", "2012-01-01", 30_000, 0),
        ("old", "2021-01-01", 700_000, 200_000),
    ]
    for period in [{}, {"start": 2015}]:
        losses = read(rows, "Event,Date,Loss,Back", event="Event", recovery="Back", **period)
        assert mean_loss(losses) == 1.05e6


@pytest.mark.parametrize("last", range(2021, 2026))  # with and without a leap year at either end
def test_the_last_ten_years_to_the_day(last):
    days = {f"{last - 10}-06-30": 1e9, f"{last - 10}-07-01": 2e6, f"{last}-06-30": 3e6}
    losses = read([("E", *each) for each in days.items()], start="2009-07-01", end=f"{last}-06-30")
    assert mean_loss(losses) == 5e5 and basel(losses).years == 10


@pytest.mark.parametrize(
    ("header", "cell", "currency"),
    [
        ("Event,Date,Loss (JPY)", "{}", None),
        ("Event,Date,Loss in yen", "{}", None),
        ("Event,Date,Loss", "${}", None),
        ("Event,Date,Loss,Currency", "{},GBP", None),
        ("Event,Date,Local amount,Local currency", "{},CHF", None),
        ("Event,Date,Loss (USD)", "{}", "EUR"),
        *(("Event,Date,Loss", "{}", text) for text in ["USD", "£m", "million Swiss francs", "kSEK", "UGX"]),
    ],
)
def test_another_currency_needs_its_rate(header, cell, currency):
    losses = read([(event, day, cell.format(amount)) for event, day, amount in YEARLY], header)
    with options_spelt(as_flag), pytest.raises(ValueError, match="--basel unit=RATE"):
        basel(losses, currency=currency)
    assert basel(losses, currency=currency, unit=0.1).indicator_component == pytest.approx(0.12 * 8e9)
    assert "basel_unit" in [doubt.code for doubt in basel(losses, currency=currency, unit=1).warnings]


@pytest.mark.parametrize(
    ("currency", "unit"), [("EUR", 1), ("€m", 1e6), ("EUR million", 1e6), ("TEUR", 1e3), ("euros", 1)]
)
def test_euros_at_any_scale(currency, unit):
    assert to.basel_standardised(8e9 / unit, currency=currency).capital * unit == pytest.approx(1.17e9)
