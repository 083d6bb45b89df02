"""The reader against Python's own parsers, on generated input."""

import csv
import datetime
import io
from collections import Counter
from unittest import mock

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from truncop.base.notices import collect
from truncop.reading.date_formats import read_dates
from truncop.reading.delimited import TextGrid
from truncop.reading.loss_files import read_losses
from truncop.reading.numbers import Column, read_numbers
from truncop.reading.packed_text import all_distinct

quick = settings(derandomize=True, deadline=None, max_examples=150)


def column(cells):
    return Column("x", np.array(cells, dtype=object), np.arange(len(cells)))


@quick
@given(
    st.lists(st.lists(st.text('aé ,;"\n\t', max_size=5), min_size=1, max_size=4), min_size=1, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_the_grid_returns_what_csv_wrote(rows, delimiter, quoting):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    grid = TextGrid(out.getvalue().encode(), delimiter)
    assert [grid.row(i) for i in range(len(grid))] == [[cell.strip() for cell in row] for row in rows]
    for j in range(4):
        assert grid.column(j).tolist() == ["".join(row[j : j + 1]).encode() for row in rows]
    assert grid.rows.tolist() == list(range(1, len(rows) + 1))


@quick
@given(
    st.lists(st.integers(-(10**13), 10**13), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]),
    st.sampled_from(["{}", "€{}", "{} USD", " {} kr. "]),
)
def test_numbers_come_back(cents, marks, form):
    cells = [form.format(f"{c / 100:,.2f}".translate(str.maketrans(",.", marks))) for c in cents]
    assert read_numbers(column(cells)).values.tolist() == [c / 100 for c in cents]


@quick
@given(
    st.lists(st.dates(datetime.date(1950, 1, 1), datetime.date(2049, 12, 31)), min_size=1, max_size=6),
    st.sampled_from(
        ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%y 12:30", "%Y%m%d", "%d %b %Y", "%A %B %d, %Y", "%Y/%m/%d"]
    ),
)
def test_the_true_dates_are_among_the_readings(dates, form):
    readings = read_dates(column([date.strftime(form) for date in dates])).days.values()
    years = [date.year for date in dates]
    if (
        "%y" in form and max(years) - min(years) >= 90
    ):  # 45 beside 55 may as well be 1945: the century is open
        assert [f"{date:%y%m%d}" for date in dates] in [[f"{d:%y%m%d}" for d in x.tolist()] for x in readings]
    else:
        assert dates in [days.tolist() for days in readings]


@quick
@given(st.lists(st.integers(0, 120), min_size=1, max_size=12), st.sampled_from([list, sorted]))
def test_serial_numbers_are_distinct_only_if_none_repeats(numbers, order):
    assert all_distinct(np.array(order(numbers)).astype("S8")) == (len(set(numbers)) == len(numbers))


PIECES = [
    "Date",
    "Loss",
    "Total",
    "2020",
    "2021-03-04",
    "01/02/03",
    "12.5",
    "1,234",
    "7",
    "-3",
    "0",
    "TBD",
    "€",
]


def check_any_text(reader):
    """Junk is read with every row accounted for, or refused with a reason; and a fair share of it is read."""
    outcomes = []

    @settings(quick, max_examples=200, database=None, phases=[Phase.generate])
    @given(
        st.lists(st.lists(st.sampled_from([*PIECES, "", " ", '"']), max_size=4), max_size=5),
        st.sampled_from([0, 2, 6, 12]),
        st.sampled_from(",;\t "),
        st.sampled_from(
            [{}, {"years": 2}, {"amount": 2, "by": 1}, {"amount": "Loss", "start": 2020, "inflation": 0.1}]
        ),
    )
    def check(junk, good, delimiter, options):
        amounts = [100 + 37 * i * i for i in range(good)]
        rows = [["Date", "Loss"]] * bool(good) + [["2021-03-04", str(x)] for x in amounts] + junk
        assume(rows)
        try:
            with collect():
                losses = reader("\n".join(map(delimiter.join, rows)).encode(), 5, **options)
        except ValueError as refusal:
            assert junk and len(str(refusal)) > 30
            outcomes.append(False)
        else:
            assert losses.source.used == losses.count <= len(rows)
            listed = {row for group in losses.source.left_out for row in group.rows}
            assert all(x in losses.amounts or row in listed for row, x in enumerate(amounts, 2))
            assert junk or losses.amounts.tolist() == amounts
            outcomes.append(True)

    check()
    assert 0.15 < np.mean(outcomes) < 0.95


def test_any_text_is_read_or_refused():
    check_any_text(read_losses)


def test_a_reader_that_always_refuses_fails_that_test():
    def refuse(*_, **__):
        raise ValueError("This file cannot be read, whatever it holds.")

    with pytest.raises(AssertionError):
        check_any_text(refuse)


@settings(quick, max_examples=200)
@given(st.lists(st.text('a,"', max_size=7), min_size=1, max_size=4))
def test_stray_quotes_split_cells_as_python_does(lines):
    rows = list(csv.reader([*(f"{line}\n" for line in lines), "end"]))
    assume(len(rows) == len(lines) + 1)
    grid = TextGrid("".join(f"{line}\n" for line in lines).encode(), ",")
    assert grid.widths.tolist() == [max(len(row), 1) for row in rows[:-1]]


@settings(quick, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(-300, 2000)), min_size=3, max_size=12))
def test_events_are_the_sums_of_their_bookings(bookings):
    sums = Counter()
    for event, cents in bookings:
        sums[event] += cents
    expected = [cents / 100 for cents in sums.values() if cents >= 800]
    assume(expected and sum(cents > 0 for _, cents in bookings) > len(bookings) / 2)
    text = "Case,Date,Loss\n" + "".join(f"E{event},2021-03-04,{cents / 100}\n" for event, cents in bookings)
    with collect():
        assert read_losses(text.encode(), 8, event="Case").amounts.tolist() == pytest.approx(expected)


@quick
@given(
    st.lists(st.lists(st.text('ab," \n', max_size=5), min_size=2, max_size=4), min_size=1), st.integers(1, 9)
)
def test_cells_do_not_depend_on_where_blocks_end(rows, size):
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(rows)
    with mock.patch("truncop.reading.delimited.BLOCK", size):
        grid = TextGrid(out.getvalue().encode(), ",")
    assert [grid.row(i) for i in range(len(grid))] == [[cell.strip() for cell in row] for row in rows]
    for j in range(4):
        assert grid.column(j).tolist() == ["".join(row[j : j + 1]).encode() for row in rows]
