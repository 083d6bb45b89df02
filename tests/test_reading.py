"""An ordinary file gives the same losses as a clean one; any other stops or warns with the cause."""

import datetime
import hashlib
import io
import pickle

import numpy as np
import pandas as pd
import pytest

from truncop.base.notices import TruncopWarning, collect
from truncop.reading.grids import LIMITS
from truncop.reading.loss_files import read_losses
from truncop.reading.opening import preview

AMOUNTS = [1234.5, 25000.0, 1000.0, 1234567.25, 4810.75, 98000.5, 2200.0, 15300.25]
DATES = [datetime.date(2019, 1, 20) + datetime.timedelta(170 * i) for i in range(8)]
COUNTS = [3, 2, 2, 1]


def text(number=str, date=str, sep=",", header=("Date", "Loss")):
    rows = [header, *((date(d), number(x)) for d, x in zip(DATES, AMOUNTS, strict=True))]
    return "".join(sep.join(f'"{c}"' if sep in c else c for c in row) + "\n" for row in rows if row)


def grouped(group, mark, form="{}"):
    return lambda x: form.format(f"{x:,.2f}".translate({ord(","): group, ord("."): mark}))


def read(content, threshold=1000, **options):
    with collect():
        return read_losses(
            io.BytesIO(content.encode()) if isinstance(content, str) else content, threshold, **options
        )


def left_out(losses):
    return {group.code: group.rows for group in losses.source.left_out}


def codes(losses):
    return [doubt.code for doubt in losses.warnings]


def assert_clean(losses):
    assert losses.amounts.tolist() == AMOUNTS
    assert losses.years == 4 and losses.periods.count.tolist() == COUNTS


CLEAN, TOTAL = text(), sum(AMOUNTS)
HEAD, *LINES = CLEAN.splitlines()
DESCRIBED = "Date,What,Loss\n" + "".join(line.replace(",", ",Fire,") + "\n" for line in LINES)
BARE = "".join(f"{x}\n" for x in AMOUNTS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp1250"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    content = text(grouped("\xa0", ",", "{} €"), sep=";", header=("Datum", "Schäden")).replace("\n", end)
    assert_clean(read(content.encode(encoding), amount="schäden"))


@pytest.mark.parametrize("sep", [",", ";", "\t", "|", "   "])
@pytest.mark.parametrize(
    "number",
    [
        str,
        "{:.9E}".format,
        grouped(",", "."),
        grouped(".", ","),
        grouped("", ","),
        grouped(" ", ","),
        grouped("'", ".", "CHF {}"),
        grouped(",", ".", "${}"),
        grouped(".", ",", "{} EUR"),
    ],
)
@pytest.mark.parametrize("header", [("Date", "Loss"), ()])
def test_delimiters_and_numbers(sep, number, header):
    losses = read(text(number, sep=sep, header=header))
    assert_clean(losses)
    assert not losses.warnings


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%Y%m%d",
        "%d-%b-%y",
        "%B %d, %Y",
        "%Y-%m-%d %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%Y",
        "%Y-%m",
        "%b %Y",
        "FY%y",
        "%d-%b-%y %I.%M.%S.%f %p",
    ],
)
@pytest.mark.parametrize("header", [("Date", "Loss"), ("a", "b"), ()])
def test_dates(form, header):
    assert_clean(read(text(date=lambda d: d.strftime(form), header=header)))


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\n" + text(sep=";"),
        "Losses, gross; 2019 to 2022\n\nPrinted:,2023-01-05\nRows,8\n" + CLEAN,
        '# exported 2023-01-05\n# by the "risk office\n' + CLEAN,
        ",,,\n" + "".join(f",{line},\n,,,\n" for line in CLEAN.splitlines()),
        CLEAN.replace(",", " , ").replace("Loss", " LOSS "),
        "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
        HEAD + "\n" + "".join(f"{line},\n" for line in LINES),
        "|Date|Loss|\n|---|---:|\n" + "".join(f"|{line.replace(',', '|')}|\n" for line in LINES),
        DESCRIBED.replace("Fire", '"Fire,\nthen ""flood"""'),
        DESCRIBED.replace("Fire", '5" pipe'),
        DESCRIBED.replace("Fire", "Total loss of a van", 3).replace("Fire", "Total loss"),
        DESCRIBED.replace("Fire", "Total"),
        "Date,Loss,What\n"
        + "".join(line + ",Fire, north wing" * (i % 2) + "\n" for i, line in enumerate(LINES)),
        ",Claim no,Date,Month,Loss\n"
        + "".join(f"{i},{907 * i + 5000},{line.replace(',', ',3,')}\n" for i, line in enumerate(LINES)),
        text(date=lambda d: str((d - datetime.date(1899, 12, 30)).days)),
        CLEAN.rstrip() + "\x1a",
        text(date=lambda d: f"{d.year}/{d.year - 1999}", header=("Year", "Loss")),
        text(date=lambda d: f"{d.year}-{d.year + 1}", header=()),
        '"date" "loss"\n' + "".join(f'"{i}" {line.replace(",", " ")}\n' for i, line in enumerate(LINES, 1)),
        "No,Date,Loss\n" + "".join(f"{i},{line},\n" for i, line in enumerate(LINES, 1)),
    ],
)
def test_layouts(content):
    losses = read(content)
    assert_clean(losses)
    assert not losses.warnings


@pytest.mark.parametrize("header", ["", "Loss\n", "My losses, gross\n\nx\n"])
@pytest.mark.parametrize("number", [str, grouped(",", "."), grouped("", ","), grouped(" ", ",")])
def test_bare_column(header, number):
    losses = read(header + "".join(f"{number(x)}\n" for x in AMOUNTS), years=4)
    assert losses.amounts.tolist() == AMOUNTS and not losses.warnings


def test_every_row_is_accounted_for():
    extra = ["2020-05-05,", "2020-05-05,TBD", "", "2020-05-05,0", "2020-05-05,-50", "2020-05-05,(2000.00)"]
    content = "\n".join(
        ["Title", HEAD, *extra, "2020-05-05,999.99", HEAD, *LINES, "1) gross of 2 recoveries"]
    )
    losses = read(content)
    assert_clean(losses)
    assert left_out(losses) == {
        "empty": (3,),
        "not_a_number": (4,),
        "zero": (6,),
        "negative": (7, 8),
        "below_threshold": (9,),
        "repeated_header": (10,),
        "note": (19,),
    }
    assert (losses.source.rows, losses.source.used) == (16, 8)
    assert pickle.loads(pickle.dumps(losses)).source == losses.source


@pytest.mark.parametrize(
    "foot",
    [
        f"Total,,{TOTAL}",
        f",,{TOTAL}",
        f",Yhteenveto,{round(TOTAL)}",
        ",Grand total,9000000",
        "TOTAL 2019-2022,,9000000",
        f"2022-12-31,Total,{TOTAL}",
        "2022-12-31,Total,9000000",
        f"2022-12-31,,{TOTAL}",
        f"2022-12-31,Total of all the events above,{TOTAL}",
        f"\n,Summe,{TOTAL}\n,Average,{TOTAL / 8}\n,Max,{max(AMOUNTS)}",
        f"2022,All,{TOTAL}",
    ],
)
def test_totals_at_the_foot(foot):
    losses = read(DESCRIBED + foot)
    assert_clean(losses)
    assert list(left_out(losses)) == ["total"]


@pytest.mark.parametrize(
    "content",
    [
        BARE + f"{TOTAL}",
        f"Loss\n{TOTAL}\n" + BARE,
        "What,Loss\n" + "".join(f"Fire,{x}\n" for x in AMOUNTS) + "Total,9000000",
        "What,Loss\n" + "".join(f"Fire,{x}\n" for x in AMOUNTS) + f"Jumlah,{TOTAL}\nAverage,{TOTAL / 8}",
        "What,Loss\n" + "".join(f"Fire,{x}\n" for x in AMOUNTS) + f",{round(TOTAL, -5)}",
        "What,Loss\n" + "".join(f"Fire,{x}\n" for x in AMOUNTS) + "All years,9000000",
        "What,Loss\n" + "".join(f"Total loss,{x}\n" for x in AMOUNTS),
        "What,Loss\n"
        + "".join(f"{'Total' if i % 3 == 1 else 'Partial'},{x}\n" for i, x in enumerate(AMOUNTS)),
    ],
)
def test_totals_without_dates(content):
    assert read(content, years=4).amounts.tolist() == AMOUNTS


@pytest.mark.parametrize("label", [",", ",Subtotal", "{} Total,", "{},Total", "{},", "{},Razem rok"])
@pytest.mark.parametrize("above", [False, True])
def test_subtotals(label, above):
    lines = ["Date,What,Loss"]
    for year in range(2019, 2023):
        own = [line for line in DESCRIBED.splitlines() if line.startswith(str(year))]
        subtotal = f"{label.format(year)},{sum(float(line.split(',')[2]) for line in own)}"
        lines += [subtotal, *own] if above else [*own, subtotal]
    losses = read("\n".join([*lines, f",,{TOTAL}"]))
    assert_clean(losses)
    assert len(left_out(losses)["total"]) == 5


@pytest.mark.parametrize("header", ["\nYear,Total loss\n", "\n"])
def test_summary_under_the_table(header):
    sums = pd.Series(AMOUNTS).groupby([d.year for d in DATES]).sum()
    losses = read(CLEAN + header + "".join(f"{year},{x}\n" for year, x in sums.items()))
    assert_clean(losses)
    assert codes(losses) == ["rows_left_out"]


def test_a_total_in_a_long_file():
    amounts = np.random.default_rng(1).lognormal(9, 1, 6000).round(2)
    content = "What,Loss\n" + "".join(f"a,{x}\n" for x in amounts) + f"Jumlah,{amounts.sum():.2f}\n"
    assert read(content, 0, years=1).amounts.tolist() == amounts.tolist()


@pytest.mark.parametrize("other", ["2020-03-01,,", "2020-03-01,Total loss of a van,", ",Fire,"])
def test_round_amounts_that_add_up_by_chance_stay(other):
    rng = np.random.default_rng(2)
    amounts = 1000 * np.ceil(rng.lognormal(0.5, 1, 2000))
    starts = np.where(rng.random(2000) < 0.08, other, "2020-03-01,Fire,")
    content = "Date,What,Loss\n" + "".join(f"{start}{x}\n" for start, x in zip(starts, amounts, strict=True))
    assert read(content).amounts.tolist() == amounts.tolist()


def test_a_label_over_its_total():
    assert read("Loss\n120\n4500\n77\nTotal\n4697\n", 1, years=1).amounts.tolist() == [120, 4500, 77]


def test_a_complete_row_that_adds_up_stays_with_a_warning():
    losses = read(DESCRIBED + f"2022-12-30,Quake,{TOTAL}")
    assert losses.count == 9 and codes(losses) == ["possible_total"]


def test_a_last_row_that_nearly_adds_up_stays_with_a_warning():
    losses = read(BARE + f"{round(TOTAL, -4)}", years=4)
    assert losses.count == 9 and codes(losses) == ["possible_total"]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Claim", lambda i: 50021 + 977 * i),
        ("Claims", lambda i: 1 + i % 3),
        ("Severity", lambda i: 1 + i % 5),
        ("Cost centre", lambda i: 7**i),
        ("Loss threshold", lambda i: 1000),
        ("FX rate", lambda i: 1 + i / 16),
        ("Exported", lambda i: "2023-02-01"),
    ],
)
@pytest.mark.parametrize("header", ["Loss", "Account loss"])
def test_a_column_that_is_plainly_not_the_amount(name, cell, header):
    rows = [f"{DATES[i // 2]},{int(AMOUNTS[i // 2]) + i % 2},{cell(i)}\n" for i in range(16)]
    losses = read(f"Date,{header},{name}\n" + "".join(rows))
    assert losses.amounts[::2].tolist() == list(map(int, AMOUNTS)) and losses.years == 4
    assert not losses.warnings


def test_commas_that_plainly_group_thousands():
    assert read('Year,Loss\n2020,"1,234"\n2020,950\n', 1).amounts.tolist() == [1234, 950]
    losses = read('Year,Loss\n2020,"1,234"\n2020,"25,000"\n', 1000)
    assert losses.amounts.tolist() == [1234, 25000] and not losses.warnings


def test_a_period_that_cuts_through_a_year_of_undated_days():
    content = text(date=lambda d: str(d.year))
    assert codes(read(content, start="2019-07-01")) == ["coarse_dates"]
    assert not read(content, start="2019-01-01", end="2022-12-31").warnings


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_file_of_many_blocks(end):
    rng, n = np.random.default_rng(3), 70_000
    frame = pd.DataFrame(
        {
            "When": np.datetime64("2019-01-01") + np.sort(rng.integers(0, 10**8, n)).astype("m8[s]"),
            "What": rng.choice(["Fire", 'a "big", wet\nflood', "x" * 40 + ", y"], n),
            "Loss": np.where(rng.random(n) < 0.1, np.nan, rng.lognormal(9, 2, n)),
        }
    )
    losses = read(frame.to_csv(index=False, lineterminator=end), 0, by="What")
    kept = frame.dropna()
    assert losses.amounts.tolist() == kept.Loss.tolist()
    assert (losses.dates == kept.When.to_numpy().astype("M8[D]")).all()
    assert losses.cells.tolist() == kept.What.str.replace("\n", " ").tolist()
    assert left_out(losses) == {"empty": tuple(2 + frame.index[frame.Loss.isna()])}


def test_a_loss_with_no_date():
    content = DESCRIBED.replace(str(DATES[1]), "")
    losses = read(content)
    assert losses.amounts.tolist() == AMOUNTS and losses.years == 4 and codes(losses) == ["undated_losses"]
    assert left_out(read(content, start=2019, end=2022)) == {"no_date": (3,)}


def test_period():
    losses = read(CLEAN, start="2019-07-01", end=2021)
    assert losses.amounts.tolist() == AMOUNTS[1:7] and left_out(losses) == {"outside_period": (2, 9)}
    assert losses.years == pytest.approx(2 + 184 / 365)
    assert read(CLEAN, 1e6).years == 4
    assert read(CLEAN, years=4.5).years == 4.5
    assert codes(read(CLEAN, years=1)) == ["years_conflict"]
    assert read(CLEAN.replace("2019", "?19"), date="none", years=2).dates is None


def test_date_order_is_asked_for_only_when_it_matters():
    content = "Date,Loss\n01/02/2020,5\n03/11/2021,7\n"
    assert read(content, 1).periods.count.tolist() == [1, 1]
    with pytest.raises(ValueError, match="date_order="):
        read(content, 1, end="2021-06-30")
    assert read(content, 1, end="2021-06-30", date_order="dmy").count == 1
    assert read(content, 1, end="2021-06-30", date_order="mdy").count == 2
    assert codes(read("Date,Loss\n13/02/2020,5\n03/14/2021,7\n", 1)) == ["mixed_dates"]


def test_thresholds_by_year_and_inflation():
    content = "Year,Loss,From\n2020,5,5\n2020,9,5\n2021,9,10\n2021,10,10\n2022,40,10\n"
    by_year = {2020: 5, 2021: 10, 2022: 10}
    for threshold in (by_year, "from"):
        losses = read(content, threshold, amount="Loss")
        assert losses.threshold == by_year and left_out(losses) == {"below_threshold": (4,)}
    restated = read(content, "From", inflation=0.1)
    assert restated.amounts == pytest.approx([6.05, 10.89, 11, 40])
    assert (restated.amounts == restated.thresholds).tolist() == [True, False, True, False]
    uneven = read(content.replace("2020,9,5", "2020,9,8"), "From")
    assert uneven.threshold[2020] == 8 and "threshold_assumed" in codes(uneven)


def test_cells_do_not_vanish():
    losses = read(
        "Year,Line,Loss\n2020,A,50\n2020,,70\n2021,B,1\n2021,C,TBD\n2022,A,31\n,Total,152", 10, by="line"
    )
    assert {label: cell.count for label, cell in losses.by_cell().items()} == {
        "(blank)": 1,
        "A": 2,
        "B": 0,
        "C": 0,
    }


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no losses"),
        (HEAD, {}, "no losses"),
        (bytes(range(256)), {}, "binary"),
        ("<html><table>", {}, "HTML"),
        (CLEAN, {"amount": "Net"}, "no column 'Net'.*amount=.*'Date', 'Loss'"),
        (CLEAN, {"amount": "Date"}, "cannot be read as a number"),
        (CLEAN, {"date": "Loss"}, "No column holds amounts"),
        (DESCRIBED, {"date": "What"}, "holds no dates"),
        (CLEAN, {"threshold": 1e9}, "same unit"),
        (CLEAN, {"threshold": "Limit"}, "threshold="),
        (CLEAN, {"threshold": -1}, "0 or more"),
        (CLEAN, {"threshold": {2019: 1, 2022: 1}}, "no value for 2020, 2021"),
        (CLEAN, {"decimal": ","}, "row 2.*decimal="),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        (CLEAN, {"date_order": "x"}, "date_order must be"),
        (CLEAN, {"encoding": "x"}, "encoding="),
        (CLEAN, {"delimiter": "ab"}, "delimiter="),
        (CLEAN, {"sheet": "A"}, "sheet="),
        (CLEAN, {"start": 2030}, "outside the period"),
        (BARE, {}, "years="),
        (CLEAN + "2022-02-30,5000", {}, "'2022-02-30' in row 10"),
        (CLEAN + "2022-02-01,inf", {}, "infinite"),
        (CLEAN + "2022-02-01,12O4", {}, "'12O4' in row 10"),
        (CLEAN + "2022-02-01,5,000", {}, "more cells"),
        (HEAD + "\n" + "2022-02-01,5,000\n" * 9, {"threshold": 1, "amount": "Loss"}, "more cells"),
        (
            "Date,Loss,What\n2022-01-01,7,\n2022-02-01,5,000,\n2022-03-01,9,\n",
            {"threshold": 1, "amount": "Loss"},
            "more cells",
        ),
        (text(lambda x: f"({x})"), {}, "all negative"),
        (text(lambda x: f"-{x}") + f"Total,-{TOTAL}", {}, "all negative"),
        ("Year;Loss\n2020;1.234\n2020;25.000", {"threshold": 1}, "decimal="),
        ("Year;Loss\n2020;1.234\n2020;25.000", {}, "decimal="),
        ("Year;Loss\n2020;1,234\n2020;25,000\n2020;950", {"threshold": 900}, "decimal="),
        ("Year,Loss,Provision\n2020,1500,1200", {}, "amount="),
        ("Year,Insured value,Sinistro\n2020,1500,1200.5", {}, "amount="),
        ("Year,Loss,Currency\n2020,1500,EUR\n2020,90000,JPY", {}, "several currencies"),
        ("Year,Loss,From\n2020,1500,5\n2022,1500,10", {"threshold": "From"}, "for 2021.*threshold="),
        (text(lambda x: f"-{x}") + "2020-05-05,2000", {}, r"nearly all negative \(8 of 9"),
        ("Year,Loss\n2020,$1500\n2020,€2500", {}, "mixes currencies"),
        ("Year,Loss,Recovery\n2020,1500,12.5", {}, "amount="),
        ("Occurred,Paid on,Loss\n2019-05-05,2021-05-05,5000\n2021-05-05,2021-06-05,7000", {}, "date="),
        (DESCRIBED.replace("Fire", '"Fire', 1), {}, "row 2 is not closed"),
        ([1000, 2000], {}, "use Losses"),
    ],
)
def test_refusals(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(("limit", "size"), [("bytes", 50), ("rows", 5), ("columns", 1), ("cells", 5)])
def test_limits(monkeypatch, limit, size):
    monkeypatch.setitem(LIMITS, limit, size)
    with pytest.raises(ValueError, match=f"too large.* {limit}, and the limit is {size}"):
        read(CLEAN)


def test_paths_and_file_objects(tmp_path):
    path = tmp_path / "losses.xls"
    path.write_bytes(CLEAN.encode())
    with path.open() as as_text, path.open("rb") as as_bytes:
        for source in (path, str(path), as_text, as_bytes, as_bytes):
            losses = read_losses(source, 1000)
            assert_clean(losses)
            assert losses.source.name == "losses.xls"
            assert losses.source.sha256 == hashlib.sha256(CLEAN.encode()).hexdigest()
    for source, message in [(tmp_path, "is a folder"), (tmp_path / "none.csv", "does not exist")]:
        with pytest.raises(ValueError, match=message):
            read_losses(source, 1)


def test_a_warning_is_sent_once():
    with pytest.warns(TruncopWarning) as seen:
        read_losses(io.StringIO(CLEAN), 2000, inflation=0.02).above(5000)
    assert [w.message.code for w in seen] == ["rows_left_out"] and seen[0].filename == __file__


FRAME = pd.DataFrame({"Date": pd.to_datetime(DATES), "Loss": AMOUNTS})


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.astype(str),
        FRAME.astype(object),
        FRAME.astype("category"),
        FRAME.convert_dtypes(),
        FRAME.set_index("Date"),
        FRAME.set_index("Date", drop=False),
        FRAME.set_index("Date").rename_axis(None)["Loss"],
        FRAME.set_index("Date").to_period("M"),
        FRAME.assign(Date=FRAME.Date.dt.tz_localize("Asia/Tokyo")),
        FRAME.assign(Date=FRAME.Date.dt.year.astype("Int64"), Closed=True),
        FRAME.set_axis([0, 1], axis=1),
        FRAME.convert_dtypes().reindex(range(10)),
        pd.concat([FRAME, pd.DataFrame({"Loss": [TOTAL]}, index=["Total"])]),
    ],
)
def test_dataframes(frame):
    before = frame.copy()
    assert_clean(read(frame))
    assert frame.equals(before)


def test_preview_names_work_as_options():
    content = b"Title\nDate,Loss,Loss,\n2020-05-05,1500.5,1200.5,x\n"
    seen = preview(content)
    assert seen.columns == ("Date", "Loss (column 2)", "Loss (column 3)", "column 4") and seen.amount is None
    assert read(content, amount=seen.columns[2], date=seen.date, by=seen.columns[3]).amounts.tolist() == [
        1200.5
    ]
