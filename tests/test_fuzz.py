"""Our own parsers on damaged input: anything but a result or a clear ValueError is a fault.

Every case has its own seed. For a longer run: TRUNCOP_FUZZ=50 pytest tests/test_fuzz.py
"""

import io
import os
import random
import re
import traceback
import warnings
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import truncop as to
from truncop.base.notices import collect
from truncop.inference.spec import ModelSpec
from truncop.reading.date_formats import read_dates
from truncop.reading.numbers import CellKind, Column, read_numbers
from truncop.reading.options import READING
from truncop.report.model_file import SETTINGS, flag_arguments

LONGER = int(os.environ.get("TRUNCOP_FUZZ", 1))
ODD = [
    *"0179-+.,;:/|=%#()[]{}'\"\\ \t\n\r\0eEkmTZ€$¥²٣５½İß\u202f\u2028\ufeff\x1f\x85",
    *[
        "",
        "00",
        "1e999",
        "1e-999",
        "1e308",
        "5e-324",
        "inf",
        "-inf",
        "nan",
        "true",
        "-1",
        "9999",
        "0000",
        "1_0",
    ],
    *["9" * 20, "9" * 70, "9" * 400, "9" * 5000, "0x" + "f" * 300, "[" * 400, "~none/x", "Total", "sep=;\n"],
]
NUMBERS = [
    "1,234.50",
    "1.234,5 €",
    "(12)",
    "1.5e3",
    "2.5m",
    "USD 7",
    "12-",
    "1'000",
    "0.125",
    "12,34,567",
    "#N/A",
]
DATES = [
    "2020-03-04",
    "04/03/20",
    "4 Mar 2020 12:30 PM",
    "2020Q1",
    "FY18/19",
    "43891.5",
    "1583280000",
    "20200304",
]
DATES += ["200304", "19", "xx.03.2020", "9999-12-31", "2020-03-04T10:00:00+01:00"]
TEXTS = [
    'Report\nDate,Line,Loss,Ref\n2020-03-04,"A, b",1200.5,7\n'
    '2021-01-09,B,80,8\n2021-07-30,B,"3,400",8\nTotal,,4680.5,\n',
    "Date;Line;Loss;Ref\r\n04.03.20;Ä;1.200,5 €;1\r\n19.01.21;B;80 €;2\r\n30.07.21;B;15,25 €;3\r\n",
    "2020  A  12.5  3\n2021  B  700  4\n2021  B  91  5\n",
]
OPTIONS = [
    {},
    {"years": 2},
    {"amount": 3, "by": 2},
    {"amount": 3, "event": 4},
    {"amount": 3, "limit": 4, "date": 1},
]
SHEET = (
    "<office:document-content"
    + "".join(
        f' xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"'
        for n in ("office", "table", "text", "style")
    )
    + '><style:style style:name="a" style:parent-style-name="a"/>'
    + '<table:null-date table:date-value="1904-01-01"/>'
    '<table:table table:name="A"><table:table-column table:number-columns-repeated="3" '
    'table:default-cell-style-name="a"/><table:table-row-group table:display="true">'
    + "".join(
        f'<table:table-row table:number-rows-repeated="{n}"><table:table-cell office:value-type="date" '
        f'office:date-value="202{n}-03-04"/><table:table-cell table:number-rows-spanned="2">'
        "<text:p>A</text:p>"
        f'</table:table-cell><table:table-cell office:value-type="float" office:value="{n}70.5"/>'
        '<table:covered-table-cell table:number-columns-repeated="1">'
        "<text:p>x</text:p></table:covered-table-cell>"
        "</table:table-row>"
        for n in (1, 2, 3)
    )
    + "</table:table-row-group></table:table></office:document-content>"
)
MODEL = [
    "threshold = {2020 = 5, 2021 = 6}",
    "level = [0.999, 0.99]",
    "start = 2020-01-01",
    "end = 2021",
    "years = 2",
    "limit = 5000",
    "deductible = 6",
    "amount = 3",
    "rounding = 0.5",
    "inflation = 0.03",
    "inflation = {2020 = 100, 2021 = 104}",
    'encoding = "utf-8"',
    'delimiter = ","',
    "cap = 1e9",
    "rng = 7",
    'severity = "gpd"',
    "cover = {limit = 5e6, retention = 1e6}",
    "cover = [{limit = 5, annual_limit = 9}, {limit = 7, retention = 5}]",
    "policy = [{limit = 5, annual_retention = 2}]",
    'scenarios = [{amount = 5e6, years = [20, 100], name = "x"}]',
    'prior = {sigma = [1, 2], quantiles = {"0.99" = [200, 900]}, confidence = 0.9}',
    'prior = {external = {file = "none.csv", threshold = 5}}',
    'copula = {family = "t", df = 4, corr = [[1, 0.3], [0.3, 1]], cells = ["A", "B"]}',
    'copula = {family = "clayton", theta = 2}',
    "basel = {unit = 1e6, use_losses = true}",
    "cells = {B = {cap = 900, losses = false}}",
]
FLAGS = ["5e6,retention=1e6", "5e6,years=20:100", "sigma=1.5:2.5,missing=0.1:0.5", "student_t,corr=0.3,df=4"]
FLAGS += ["2020=5,2021=6", "99.9%,0.99", "2020-01-01", "2020", "unit=1e6,use_losses=false", "3", "Loss"]
FLAGS += ["gpd", "negbin", "dmy", "utf-8", "0.5", ",", "duplicates,twins"]


def damaged(rng, text, piece=r"\w+|\W"):
    """`text` with a few of its pieces replaced, added to, swapped, repeated or lost."""
    pieces = re.findall(piece, text) or [""]
    for _ in range(rng.choice([0, 1, 1, 1, 2, 4])):
        i, odd = rng.randrange(len(pieces)), rng.choice(ODD)
        pieces[i] = rng.choice([odd, odd, pieces[i] + odd, rng.choice(pieces), pieces[i] * 2, ""])
    return "".join(pieces)


def revalued(rng, text, value):
    """`text` with something odd for one match of the pattern `value`, so that its syntax is still right."""
    start, stop = rng.choice([match.span() for match in re.finditer(value, text)])
    return text[:start] + rng.choice(ODD) + text[stop:]


def column(rng, samples):
    forms = rng.sample(samples, rng.randint(1, 2))
    cells = [damaged(rng, rng.choice(forms)) for _ in range(rng.randint(1, 5))]
    return Column("x", np.array(cells, object), np.arange(len(cells)))


def read(data, options):
    losses = to.read_losses(data, 5, **options)
    assert np.isfinite(losses.amounts).all() and losses.source.used >= losses.count and repr(losses.source)


def numbers(rng, _):
    found = read_numbers(column(rng, NUMBERS), rng.choice([None, ".", ","]))
    assert (np.isnan(found.values) == (found.state != CellKind.VALUE)).all()


def dates(rng, _):
    found = read_dates(column(rng, DATES), rng.choice([None, None, "dmy"]))
    assert all((np.isnat(days) == (found.state != CellKind.VALUE)).all() for days in found.days.values())


def delimited(rng, _):
    encoding = rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"])
    read(damaged(rng, rng.choice(TEXTS)).encode(encoding, "replace"), rng.choice(OPTIONS))


def ods(rng, _):
    xml = revalued(rng, SHEET, r'(?<==")[^"]{1,12}(?=")|(?<=<text:p>)\w')
    if rng.random() < 0.4:
        xml = damaged(rng, xml, r"<table:table-cell[^>]*/>|<text:p>.*?</text:p>|<[^>]*>|[^<]+")
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", xml)
    read(file, rng.choice(OPTIONS))


def use(settings):
    """Take `settings` as far as they go before anything is fitted."""
    ModelSpec().replace(**{name: value for name, value in settings.items() if name not in READING})
    if reading := {name: value for name, value in settings.items() if name in READING}:
        to.read_losses(TEXTS[0].encode(), **{"threshold": 5, "amount": 3} | reading)


def model_file(rng, folder):
    text = "\n".join(["version = 1", *rng.sample(MODEL, rng.randint(1, 2))])
    text = revalued(rng, text, r"\d[\d.e]*|(?<=\")\w[\w.-]*") if rng.random() < 0.6 else damaged(rng, text)
    (folder / "model.toml").write_bytes(text.encode())
    use(to.read_model(folder / "model.toml").settings)


@cache
def fitting(name):
    """The examples that the flag `name` takes as they stand."""
    taken = []
    for text in FLAGS:
        with suppress(ValueError):
            use(flag_arguments({name: SETTINGS[name].kind.parse(text)}))
            taken.append(text)
    return taken or FLAGS


def flags(rng, _):
    name = rng.choice(sorted(SETTINGS))
    use(flag_arguments({name: SETTINGS[name].kind.parse(damaged(rng, rng.choice(fitting(name))))}))


def is_ours(error):
    """Whether `error` is a refusal that the package wrote, and not one from Python or a library."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    inside = Path(last.filename).is_relative_to(Path(to.__file__).parent)
    return isinstance(error, ValueError) and inside and last.line.startswith("raise") and len(str(error)) > 20


@pytest.mark.parametrize(
    ("parser", "cases"),
    [(numbers, 500), (dates, 500), (delimited, 200), (ods, 150), (model_file, 400), (flags, 400)],
)
def test_damaged_input_is_read_or_refused(parser, cases, tmp_path):
    faults, results = {}, 0
    for seed in range(cases * LONGER):
        try:
            with warnings.catch_warnings(), collect():
                warnings.simplefilter("error", RuntimeWarning)
                parser(random.Random(seed), tmp_path)
            results += 1
        except Exception as error:
            if not is_ours(error):
                frames = traceback.extract_tb(error.__traceback__)
                last = [frame for frame in frames if "site-packages" not in frame.filename][-1]
                faults.setdefault(f"{Path(last.filename).name}:{last.lineno}", f"seed {seed}: {error!r:.150}")
    assert not faults, "\n".join(f"{place} {fault}" for place, fault in faults.items())
    assert results > 0.1 * cases * LONGER  # the damage leaves enough that can be read
