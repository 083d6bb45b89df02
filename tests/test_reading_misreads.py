"""Each kind of file that could be misread gives the right losses, a warning or a question."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from truncop.base.arguments import as_flag, options_spelt
from truncop.base.notices import collect
from truncop.reading.loss_files import read_losses

RNG, N = np.random.default_rng(5), 40
LOSS = np.round(10_000 * (1 + RNG.lognormal(2, 1.2, N))).astype(int)
OTHER = np.round(LOSS * RNG.uniform(0.1, 0.6, N)).astype(int)
DATE = pd.Series(pd.date_range("2019-01-15", "2023-12-15", periods=N).normalize())
ISO = DATE.dt.strftime("%Y-%m-%d")


def read(columns, threshold=10_000, sep=",", **options):
    if isinstance(columns, dict):
        columns = pd.DataFrame(columns).to_csv(index=False, sep=sep).encode()
    with collect():
        return read_losses(columns, threshold, **options)


def codes(losses):
    return [doubt.code for doubt in losses.warnings]


def assumed(losses):
    return repr(losses.source)


def assert_right(losses, amounts=LOSS):
    assert losses.amounts.tolist() == list(amounts) and losses.years == 5


def changed(values, rows, cell):
    values = np.array(values, dtype=object)
    values[rows] = cell
    return values


# The amount

CLOCK = 100 * RNG.integers(0, 24, N) + RNG.integers(0, 60, N)
RIVALS = {
    "START_TIME": CLOCK,
    "hhmm": CLOCK,
    "Amount recovered": OTHER,
    "Amount frozen": OTHER,
    "Loss avoided": OTHER,
    "Legal cost": OTHER,
    "Sum insured": 40 * OTHER,
    "Value": OTHER,
    "Population": OTHER,
    "Policy no": RNG.integers(1, 10**6, N),
    "Loss no": RNG.integers(1, 10**6, N),
    "Postcode": RNG.integers(10_000, 99_999, N),
    "Age": RNG.integers(18, 90, N),
    "Wind": RNG.uniform(30, 120, N).round(1),
    "Records": OTHER,
}


@pytest.mark.parametrize(
    "name", ["Loss", "Amount", "Stolen", "DAMAGE_NUM", "Claim", "x", "Account_total", "Schaden_Nr_EUR"]
)
def test_no_rival_is_taken_for_the_amount(name):
    for rival, cells in RIVALS.items():
        try:
            losses = read({"Date": ISO, rival: cells, name: LOSS}, 0)
        except ValueError as question:
            assert f"{name!r}: {LOSS[0]}; {LOSS[1]}" in str(question), rival
        else:
            assert losses.source.amount == name, rival


@pytest.mark.parametrize("name", ["Loss", "Amount", "DAMAGE_NUM", "Cost (EUR)"])
@pytest.mark.parametrize("rival", ["START_TIME", "Policy no", "Postcode", "Age"])
def test_no_question_where_the_evidence_is_clear(name, rival):
    assert_right(read({"Date": ISO, rival: RIVALS[rival], name: LOSS}))


@pytest.mark.parametrize(
    ("name", "rival"),
    [("Amount", "Premium"), ("Cost", "Revenue"), ("Loss", "Recovery"), ("Loss", "Sum insured")],
)
def test_no_question_beside_what_is_plainly_no_loss(name, rival):
    assert_right(read({"Date": ISO, rival: OTHER, name: LOSS}))


@pytest.mark.parametrize("rival", ["Insured loss", "Net of recovery", "Claim in excess"])
def test_a_question_beside_another_measure_of_the_loss(rival):
    with pytest.raises(ValueError, match="Several columns"):
        read({"Date": ISO, rival: OTHER, "Loss": LOSS})


@pytest.mark.parametrize("cells", [OTHER / 1000, 100 * OTHER])
def test_the_threshold_tells_which_column_was_recorded(cells):
    columns = {"Date": ISO, "Area": cells, "Amount": LOSS}
    assert_right(read(columns, 0.9 * LOSS.min()))
    with pytest.raises(ValueError, match="Several columns"):
        read(columns, 0)


def test_a_flag_is_not_taken_for_the_amount():
    with pytest.raises(ValueError, match="Several columns"):
        read({"Date": ISO, "Total loss": np.resize([0, 1], N), "Stolen": LOSS}, 0)


def test_the_question_ranks_the_candidates_and_names_the_flag():
    columns = {"Date": ISO, "Recovered": OTHER, "Wind": RIVALS["Wind"], "Net": LOSS - OTHER, "Gross": LOSS}
    with options_spelt(as_flag), pytest.raises(ValueError, match="--amount") as question:
        read(columns)
    assert [line.split("'")[1] for line in str(question.value).splitlines()[1:]] == [
        "Gross",
        "Net",
        "Wind",
        "Recovered",
    ]


def test_a_lone_column_that_is_not_the_loss_is_asked_about():
    with pytest.raises(ValueError, match="something other than a loss"):
        read({"Date": ISO, "Stolen": "unknown", "Amount recovered": OTHER})


@pytest.mark.parametrize(
    ("name", "form"), [("Stolen", "approx {}"), ("Loss", "{0}-{0}0"), ("Loss", "some {} or so")]
)
def test_no_column_stands_in_for_amounts_that_cannot_be_read(name, form):
    with pytest.raises(ValueError, match=name):
        read({"Date": ISO, name: [form.format(x) for x in LOSS], "Area": OTHER})


# Currencies and units


@pytest.mark.parametrize(
    ("name", "one", "other"),
    [
        ("Loss currency", "EUR", "JPY"),
        ("CCY_CODE", "eur", "usd"),
        ("Währung", "€", "£"),
        ("Paid in", "Euro", "Japanese yen"),
        ("Currency", 978, 392),
        ("Currency", "Kuna", "Forint"),
        ("Unit", "EUR", "CHF"),
        ("Denomination", "USD", "XCD"),
        ("In", "EUR - Euro", "JPY - Japanese Yen"),
        ("CCY_ID", 1, 2),
        ("Currency", "US Dollar", "Canadian Dollar"),
    ],
)
def test_several_currencies_are_refused_with_no_flag_to_get_past(name, one, other):
    columns = {"Date": ISO, "Loss": changed(LOSS, 7, 50), name: changed([one] * N, 7, other)}
    with pytest.raises(ValueError, match="several currencies") as refusal:
        read(columns)
    assert "=" not in str(refusal.value)
    assert_right(read({"Date": ISO, "Loss": LOSS, name: [one] * N}))
    assert_right(read({"Date": ISO, "Loss (EUR)": LOSS, name: columns[name]}))


def test_countries_are_not_currencies():
    assert_right(read({"Date": ISO, "Loss": LOSS, "Country": np.resize(["FR", "KR", "RS"], N)}))


def test_naming_the_amount_never_adds_yen_to_euros_in_silence():
    currency = changed(["EUR"] * N, 7, "JPY")
    with pytest.raises(ValueError, match="EUR, JPY"):
        read({"Date": ISO, "Loss": LOSS, "Loss currency": currency}, amount="Loss")
    for name in ("Currency", "Transaction currency"):
        losses = read({"Date": ISO, "Loss": LOSS, name: currency, "Loss USD": OTHER}, amount="Loss")
        assert codes(losses) == ["mixed_currencies"]  # it may be converted already, so it is read


def test_currencies_that_belong_to_another_column():
    columns, currency = {"Date": ISO, "Original amount": OTHER, "Loss": LOSS}, changed(["EUR"] * N, 7, "JPY")
    losses = read(columns | {"Original currency": currency}, amount="Loss")
    assert_right(losses)
    assert not losses.warnings
    assert codes(read(columns | {"Currency": currency}, amount="Loss")) == ["mixed_currencies"]
    with pytest.raises(ValueError, match="EUR, JPY"):
        read(columns | {"Currency": currency}, amount="Original amount")


@pytest.mark.parametrize("name", ["Group loss", "Home damage"])
def test_a_name_that_only_resembles_that_of_converted_amounts(name):
    with pytest.raises(ValueError, match="EUR, JPY"):
        read({"Date": ISO, name: LOSS, "Currency": changed(["EUR"] * N, 7, "JPY")})


def test_a_column_about_currencies_holds_none():
    assert_right(read({"Date": ISO, "Loss": LOSS, "Currency risk": np.resize(["High", "Low"], N)}))


@pytest.mark.parametrize(("name", "large", "small"), [("Suffix", "M", ""), ("Factor", 1e6, 1.0)])
def test_units_of_only_the_large_amounts(name, large, small):
    big = LOSS > 200_000
    assert_right(
        read({"Date": ISO, "Loss": np.where(big, LOSS / 1e6, LOSS), name: np.where(big, large, small)})
    )


def test_a_column_of_mostly_unknown_units_is_not_ignored_in_silence():
    columns = {"Date": ISO, "Loss": LOSS, "Unit": changed(["grand"] * N, 7, "million")}
    assert codes(read(columns)) == ["unit_assumed"]


BIG = LOSS > 200_000
SCALED = np.where(BIG, LOSS / 1e6, LOSS / 1e3)


@pytest.mark.parametrize(
    ("amount", "name", "units"),
    [
        ("Damage", "Damage unit", "KM"),
        ("PROPDMG", "PROPDMGEXP", "km"),
        ("Loss", "In", ("thousand", "million")),
        ("Loss", "Unit", ("kEUR", "EUR m")),
        ("Loss", "Multiplier", (1000, 1_000_000)),
        ("Loss", "Loss exp", (3, 6)),
        ("Loss", "Einheit", ("TEUR", "MEUR")),
        ("Loss", "Reported in", ("USD 000s", "USD m")),
    ],
)
def test_a_column_of_units(amount, name, units):
    losses = read({name: np.where(BIG, units[1], units[0]), "Date": ISO, amount: SCALED})
    assert_right(losses)
    assert "= 1,000,000" in assumed(losses) and not losses.warnings


def test_units_that_are_in_doubt():
    units = np.where(BIG, "M", "K")
    beside = read({"Date": ISO, "Loss": SCALED, "Code": units})
    assert beside.amounts.tolist() == LOSS.tolist() and codes(beside) == ["unit_assumed"]
    assert codes(read({"Class": units, "Date": ISO, "Loss": SCALED}, 0)) == ["unit_assumed"]
    assert codes(read({"Date": ISO, "Loss": SCALED, "Loss unit": np.where(BIG, "milj", "tuh")}, 0)) == [
        "unit_assumed"
    ]
    for name, cells in [("Business unit", ("M", "K")), ("Org unit", (1000, 1)), ("Sex", ("M", ""))]:
        losses = read({"Date": ISO, "Loss": LOSS, name: np.where(BIG, *cells)})
        assert losses.amounts.tolist() == LOSS.tolist() and not losses.warnings
    assert "unit K" in assumed(read({"Date": ISO, "Loss": LOSS / 1e3, "Unit": "K"}, 10))
    with pytest.raises(ValueError, match=r"unit '\?' in row 5"):
        read({"Date": ISO, "Loss": SCALED, "Unit": changed(units, 3, "?")})


@pytest.mark.parametrize(
    ("small", "large"), [("{}K", "{}M"), ("${}k", "${}mn"), ("{} thousand", "{} Mio. €")]
)
def test_suffixes(small, large):
    losses = read(
        {"Date": ISO, "Loss": [(large if b else small).format(x) for b, x in zip(BIG, SCALED, strict=True)]}
    )
    assert_right(losses)
    assert "= 1,000,000" in assumed(losses)


def test_a_suffix_under_a_heading_with_another_unit():
    with pytest.raises(ValueError, match="names a unit, but '2bn' in row 3"):
        read(b"Year,Loss ($m)\n2020,150\n2021,2bn\n", 1)
    with pytest.raises(ValueError, match="gives units too"):
        read(b"Year,Loss,Unit\n2020,150,K\n2021,2bn,\n", 1)
    assert codes(read(b"Year,Loss\n2020,150\n2020,70\n2021,2m\n", 1)) == ["unit_assumed"]


# Rows whose cells have moved

NOTED = {
    "Kind": "fire",
    "Date": ISO,
    "Note": "leak",
    "Loss": LOSS,
    "Injured": np.arange(N) % 3,
    "Insured": 40 * LOSS,
}


def broken(note, order=tuple(NOTED), sep="\t", rows=(9,)):
    frame = pd.DataFrame(NOTED | {"Note": changed(["leak"] * N, list(rows), "@")})[list(order)]
    return frame.to_csv(index=False, sep=sep).replace("@", note).encode()


@pytest.mark.parametrize("options", [{}, {"date": "none", "years": 5}])
@pytest.mark.parametrize(
    "file",
    [
        broken("burst\nsecond visit"),
        broken("burst\r\n\r\nthen\r\n2 visits", sep=";", rows=(0, 9, 10, N - 1)),
        broken("burst\nagain", order=("Date", "Loss", "Note", "Insured", "Injured"), sep=","),
        broken("burst\nagain", order=("Date", "Note", "Loss")),
        broken("burst\n", order=("Kind", "Note", "Loss", "Insured", "Date")),
    ],
)
def test_a_line_break_in_a_note_is_mended(file, options):
    losses = read(file, amount="Loss", **options)
    assert_right(losses)
    assert codes(losses) == ["rows_joined"]


@pytest.mark.parametrize("options", [{}, {"date": "none", "years": 5}])
def test_cells_that_have_moved_left_are_refused(options):
    lost = broken("").replace(b"\t\t", b"\t")
    lines = broken("burst\nagain").splitlines()
    padded = b"\n".join(line + b"\t" * (5 - line.count(b"\t")) for line in lines)
    for file, row in [(lost, 11), (padded, 12)]:
        with pytest.raises(ValueError, match=f"row {row} seem to have moved"):
            read(file, amount="Loss", **options)


def test_rows_that_only_lack_their_last_cells_stay_apart():
    file = b"Date,Loss,Note\n2020-01-05,120\n2020-02-11,80\n2021-03-02,7,Theft\n"
    assert read(file, 1).amounts.tolist() == [120, 80, 7]


def test_a_bad_date_is_not_met_with_advice_to_ignore_the_dates():
    with pytest.raises(ValueError, match="row 5") as refusal:
        read({"Date": changed(ISO, 3, "2019-13-45"), "Loss": LOSS})
    assert "=" not in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    ["x" * 140_000, "a, b; 12 and some more words to make it long\n" * 3200, '5" ' * 50_000],
    ids=["word", "lines", "quotes"],
)
@pytest.mark.parametrize("row", [0, 20])
def test_a_huge_cell(text, row):
    columns = {"Date": ISO, "Note": changed(["leak"] * N, row, text), "Loss": LOSS}
    assert_right(read(columns, sep=";"))
    assert_right(read(pd.DataFrame(columns)))
    assert_right(read(pd.DataFrame(columns).to_csv(index=False).replace("leak", '5" pipe').encode()))


def test_running_out_of_memory_is_a_refusal(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("truncop.reading.delimited.cell_ends", exhausted)
    with pytest.raises(ValueError, match="too large for the memory"):
        read({"Date": ISO, "Loss": LOSS})


# Dates

SECONDS = (DATE - pd.Timestamp(0)) // pd.Timedelta(seconds=1)


@pytest.mark.parametrize(
    ("name", "cells", "first", "note"),
    [
        ("year", DATE.dt.year - 1934, 1985, "1985 to 1989"),
        ("Accident year", (DATE.dt.year - 21) % 100, 1998, "1998 to 2002"),
        ("YY", [f"{(year - 21) % 100:02}" for year in DATE.dt.year], 1998, "1998 to 2002"),
        ("Date", (DATE - pd.DateOffset(years=21)).dt.strftime("%d/%m/%y"), 1998, "1998 to 2002"),
        ("Date", (DATE - pd.DateOffset(years=71)).dt.strftime("%d-%b-%y"), 1948, "1948 to 1952"),
        ("Date", DATE.dt.strftime("%y%m%d"), 2019, "2019 to 2023"),
        ("date", SECONDS, 2019, "Unix seconds"),
        ("created_at", SECONDS + 0.25, 2019, "Unix seconds"),
        ("timestamp", SECONDS * 1000, 2019, "Unix milliseconds"),
        ("ts", SECONDS * 10**9, 2019, "Unix nanoseconds"),
        ("Date", changed(DATE.dt.strftime("%d.%m.%Y"), 11, "xx.xx.2020"), 2019, "day is unknown in row"),
        ("Date", changed(DATE.dt.strftime("%m/%d/%Y"), 11, "06/??/2020"), 2019, "day is unknown in row"),
        ("Date", changed(ISO, [0, N - 1], ["2019-00-00", "2023-12-00"]), 2019, "day is unknown in rows"),
    ],
)
@pytest.mark.parametrize("form", [dict, pd.DataFrame])
def test_dates_that_need_an_assumption(name, cells, first, note, form):
    losses = read(form({name: cells, "Loss": LOSS}))
    assert_right(losses)
    assert losses.periods.year[0] == first and losses.periods.count.tolist() == [8] * 5
    assert note in assumed(losses) and not losses.warnings


@pytest.mark.parametrize(
    "poor",
    [
        DATE.dt.strftime("%d-%d %b"),
        DATE.dt.strftime("%d %b"),
        DATE.dt.strftime("%b %d"),
        DATE.dt.strftime("%d/%m"),
        DATE.dt.day,
        changed(ISO, slice(0, N, 3), "see note 3"),
        changed(ISO, slice(0, N, 3), ""),
        changed(ISO, 4, "2019-13-45"),
        changed(ISO, 4, "1900-01-01"),
    ],
)
def test_a_poor_column_of_dates_beside_a_good_one(poor):
    losses = read({"Date": poor, "Year": DATE.dt.year, "Loss": LOSS})
    assert_right(losses)
    assert losses.source.date == "Year" and not losses.warnings


def test_days_of_a_month_beside_short_years():
    assert_right(read({"Date": DATE.dt.strftime("%b %d"), "Year": DATE.dt.year % 100, "Loss": LOSS}))


def test_days_that_may_count_from_1970():
    assert codes(read({"Date": SECONDS // 86_400, "Loss": LOSS})) == ["date_assumed"]


@pytest.mark.parametrize(
    "cells",
    [
        *(changed(ISO, [3, 20], day) for day in ["1970-01-01", "1900-01-01", "1899-12-30", "2099-12-31"]),
        *(changed(ISO, [3, 20], day) for day in ["9999-12-31", "0001-01-01", "2000-01-01", "1950-01-01"]),
        changed(ISO, [3, 20, 21], ["1900-01-01", "1970-01-01", "2199-12-31"]),
        changed(ISO, N - 1, "1970-01-01 00:00:00"),
        changed(ISO, N - 1, "9999-12-31"),
        changed(ISO, [i for i in range(N) if i % 3], "1970-01-01"),
        changed(DATE.dt.strftime("%d/%m/%Y"), 3, "01/01/1970"),
        changed(DATE.dt.year, 3, 1900),
        changed(DATE.dt.year, 3, 1970),
        changed(SECONDS, 3, 0),
    ],
)
def test_a_placeholder_does_not_stretch_the_exposure(cells):
    losses = read({"Date": cells, "Loss": LOSS})
    assert_right(losses)
    assert "undated_losses" in codes(losses)


def test_a_far_date_that_may_be_true_is_asked_about():
    columns = {"Date": changed(ISO, 3, "1991-05-17"), "Loss": LOSS}
    with pytest.raises(ValueError, match="'1991-05-17' in row 5 is far from the others"):
        read(columns)
    assert read(columns, start=1991).years == 33


def test_true_dates_are_not_taken_for_placeholders():
    assert (
        read({"Date": changed(DATE - pd.DateOffset(years=49), 0, "1970-01-01"), "Loss": LOSS}).dates
        is not None
    )
    rng = np.random.default_rng(1)
    for count in (2, 3, 5, 10, 30) * 8:
        years = 1970 + np.append(0, rng.integers(0, 50, count))
        assert read({"Year": years, "Loss": LOSS[: count + 1]}).years == np.ptp(years) + 1


# What a loss is

BOOKINGS = b"""Case,Date,Line,Loss,Recovered
A,2020-12-30,Retail,6000,
B,2021-02-01,Retail,30000,
A,2021-03-01,Retail,7000,1000
B,2022-04-01,Retail,-4000,
B,2022-05-01,Retail,,20000
C,2022-06-01,Trading,9000,
,2022-07-01,Trading,11000,
,2022-08-01,Trading,12000,-
"""


def test_events_are_added_up_before_the_threshold_and_the_period_apply():
    options = {"amount": "Loss", "event": "Case", "recovery": "Recovered"}
    losses = read(BOOKINGS, **options, by="Line")
    assert losses.amounts.tolist() == [13_000, 26_000, 11_000, 12_000]
    assert losses.recoveries.tolist() == [1000, 20_000, 0, 0] and losses.periods.count.tolist() == [1, 1, 2]
    assert [(group.code, group.rows) for group in losses.source.left_out] == [("below_threshold", (7,))]
    assert (losses.source.event, losses.source.recovery) == ("Case", "Recovered")
    assert "only a recovery in row 6" in assumed(losses)
    assert read(BOOKINGS, **options, start=2021, end=2021).amounts.tolist() == [26_000]
    net = read(BOOKINGS, **options, basis="net")
    assert net.amounts.tolist() == [12_000, 11_000, 12_000] and net.gross[0] == 13_000
    assert net.source.left_out[-1].rows == (3, 5, 6)
    with pytest.raises(ValueError, match="needs the recoveries"):
        read(BOOKINGS, basis="net")


@pytest.mark.parametrize("name", ["Event ID", "claim_no", "Ref", "IncidentNumber", "Schadennummer", "Event"])
@pytest.mark.parametrize("form", ["EV{}", "7{:03}"])
def test_repeated_references(name, form):
    references = [form.format(7 * (i // 2)) for i in range(N)]
    assert codes(read({name: references, "Date": ISO, "Loss": LOSS}, amount="Loss")) == ["repeated_events"]
    assert not read({name: references, "Date": ISO, "Loss": LOSS}, event=name).warnings
    assert not read(
        {name: [form.format(i) for i in range(N)], "Date": ISO, "Loss": LOSS}, amount="Loss"
    ).warnings


@pytest.mark.parametrize(
    ("name", "cells"), [("Event", "Fire Flood"), ("Event type", "ET1 ET2 ET3"), ("Policy no", "P1 P2 P3")]
)
def test_kinds_of_event_are_not_references(name, cells):
    assert not read({name: np.resize(cells.split(), N), "Date": ISO, "Loss": LOSS}).warnings


def test_references_under_an_unknown_name():
    events = np.arange(N) // 2
    columns = {"Vorgang": [f"OR-{i}" for i in events], "Date": ISO[2 * events].tolist(), "Loss": LOSS}
    assert codes(read(columns)) == ["repeated_events"]
    assert not read(columns | {"Date": ISO}).warnings


@pytest.mark.parametrize("form", [str, "{:03}".format, float])
def test_events_numbered_from_zero(form):
    references = [form(i // 2) for i in range(N)]
    frame = pd.DataFrame({"Case": references, "Loss": LOSS})
    for source in (frame, frame.to_csv(index=False).encode()):
        assert_right(read(source, event="Case", years=5), LOSS[::2] + LOSS[1::2])


def test_zero_for_the_rows_that_belong_to_no_event():
    references = [0] * (N - 4) + [1, 1, 2, 2]
    losses = read({"Storm": references, "Loss": LOSS}, event="Storm", years=5)
    assert_right(losses, [*LOSS[:-4], LOSS[-4:-2].sum(), LOSS[-2:].sum()])


@pytest.mark.parametrize("letter", ["a", "é"])
def test_references_match_whatever_their_case_and_padding(letter):
    text = f"Case,Loss\n{letter}7,10\n {letter.upper()}7 ,25\nN/A,5\nn/a,8\n,2\n,3\n"
    assert_right(read(text.encode(), 1, event="Case", years=5), [35, 5, 8, 2, 3])


def test_an_event_total_on_every_row():
    columns = {"Case": np.arange(N) // 2, "Date": ISO, "Loss": LOSS[np.arange(N) // 2]}
    assert codes(read(columns, event="Case")) == ["event_amounts_repeat"]


@pytest.mark.parametrize("dates", [ISO, DATE.dt.year])
@pytest.mark.parametrize("again", [[4], [4, 9, 30], list(range(N))])
def test_duplicate_rows(dates, again):
    frame = pd.DataFrame({"Date": dates, "Loss": LOSS})
    losses = read(pd.concat([frame, frame.iloc[again]], ignore_index=True))
    assert codes(losses) == ["duplicate_rows"] and losses.count == N + len(again)


def test_rows_that_agree_by_chance_are_not_duplicates():
    rng, alarms = np.random.default_rng(2), 0
    for count, step in [(40, 1), (40, 1000), (40, 10_000), (400, 100), (400, 5000)] * 12:
        amounts = step * np.ceil(10_000 * (1 + rng.lognormal(0, 1.5, count)) / step)
        alarms += "duplicate_rows" in codes(
            read(pd.DataFrame({"Year": rng.integers(2019, 2024, count), "Loss": amounts}))
        )
    assert alarms <= 1


DEDUCTIBLE = RNG.choice([1000, 5000, 10_000], N)


def test_deductibles_and_limits():
    limit = changed([300_000] * N, [0, 1, 2], ["", "unlimited", -99])
    capped = np.where(np.arange(N) < 3, LOSS, np.minimum(LOSS, 300_000))
    columns = {"Date": ISO, "Loss": capped, "Deductible": changed(DEDUCTIBLE, 0, ""), "Limit": limit}
    losses = read(columns, None, deductible="Deductible", limit="Limit")
    assert_right(losses, capped)
    assert losses.thresholds.tolist() == [0, *DEDUCTIBLE[1:]] and not losses.warnings
    assert losses.censored.tolist() == (capped == 300_000).tolist() and losses.censored.any()
    assert read(columns, 2000, deductible="Deductible", limit="300k").thresholds.min() == 2000
    assert codes(read(columns, None, deductible=3, limit="Limit")) == ["terms_ignored"]  # 3 is no position
    assert codes(read(columns, 2000)) == ["terms_ignored"] * 2
    assert "deductible='Deductible'" in read(columns, "Deductible").warnings[0].message
    with pytest.raises(ValueError, match="Give threshold="):
        read(columns, None)


def test_amounts_in_excess_of_the_threshold_or_the_deductible():
    sizes = np.round(10_000 * (1 + np.random.default_rng(3).pareto(1.5, N)))
    assert "excess_amounts" in codes(read({"Date": ISO, "Loss": sizes - 10_000}))
    assert "excess_amounts" not in codes(read({"Date": ISO, "Loss": sizes}, 15_000))
    paid = {"Date": ISO, "Loss": sizes - 10_000, "Deductible": DEDUCTIBLE}
    assert "excess_amounts" in codes(read(paid, None, deductible="Deductible"))


# Other tables

FRAME = pd.DataFrame({"Date": DATE, "Loss": LOSS, "Tags": [["fire", "flood"][: i % 3] for i in range(N)]})


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        FRAME.assign(Tags=[{"a": i} for i in range(N)], Parts=[np.ones(2)] * N),
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME)
        .lazy()
        .with_columns(pl.col("Date").cast(pl.Date), pl.col("Loss").cast(pl.Decimal(12, 2))),
        pa.Table.from_pandas(FRAME),
        pa.Table.from_pandas(FRAME).to_pandas(types_mapper=pd.ArrowDtype),
        FRAME[["Date", "Loss"]].to_records(index=False),
        saved(FRAME.to_parquet),
        saved(FRAME.to_feather),
        saved(pl.from_pandas(FRAME).write_parquet),
    ],
    ids=range(10),
)
def test_other_tables(table):
    losses = read(table)
    assert_right(losses)
    assert (losses.dates == DATE.to_numpy()).all() and not losses.warnings


def test_lists_as_labels_or_amounts_and_a_damaged_parquet_file():
    assert len(read(FRAME, by="Tags").by_cell()) == 3
    with pytest.raises(ValueError, match="cannot be read as a number"):
        read(FRAME.assign(Loss=[[x, 1] for x in LOSS.tolist()]), amount="Loss")
    with pytest.raises(ValueError, match="cannot be opened"):
        read(saved(FRAME.to_parquet)[:-50])


@pytest.mark.parametrize("frequency", ["Q-MAR", "Q-JUN", "Q", "M", "W", "D"])
@pytest.mark.parametrize("kind", [None, object, "category"])
def test_periods_are_dated_by_their_start(frequency, kind):
    periods = DATE.dt.to_period(frequency)
    losses = read(pd.DataFrame({"Period": periods.astype(kind or periods.dtype), "Loss": LOSS}))
    assert_right(losses)
    assert (losses.dates == periods.dt.start_time.to_numpy()).all()
