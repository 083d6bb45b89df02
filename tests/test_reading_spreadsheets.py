"""Workbooks in all three formats, typed tables, and the real loss files where they are at hand."""

import datetime
import hashlib
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xlwt
from pyarrow import parquet

from truncop.base.notices import collect
from truncop.reading.loss_files import read_losses
from truncop.reading.opening import preview

ROWS = [
    ["Loss report", None, None],
    [None, None, None],
    ["Booked", "Line", "Loss"],
    [datetime.datetime(2020, 3, 1, 23, 30), "Retail", 1234.5],
    [datetime.datetime(2020, 9, 1), "Retail", "TBD"],
    ["15/02/2021", "Trading", "2,500.25"],
    [datetime.datetime(2022, 10, 5), "Trading", 1.234e6],
    ["Total", None, 1237734.75],
]
SHEET = "xl/worksheets/sheet1.xml"
AMOUNTS = [1234.5, 2500.25, 1.234e6]


def workbook(kind, **sheets):
    file = io.BytesIO()
    if kind == "xls":
        book, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    sheet.write(i, j, cell, *[as_date] * isinstance(cell, datetime.date))
        book.save(file)
    else:
        with pd.ExcelWriter(file, engine={"xlsx": "openpyxl", "ods": "odf"}[kind]) as writer:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    return file


def edited(file, change):
    book, out = openpyxl.load_workbook(file), io.BytesIO()
    change(book)
    book.save(out)
    return out


def repacked(file, member, change):
    out = io.BytesIO()
    with (
        zipfile.ZipFile(file) as old,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=4) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return out


def read(source, threshold=1000, **options):
    with collect():
        return read_losses(source, threshold, **options)


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_formats(kind):
    losses = read(workbook(kind, Notes=[["Prepared in", "spring"]], Empty=[], Events=ROWS))
    assert losses.amounts.tolist() == AMOUNTS and losses.source.sheet == "Events"
    assert losses.dates.astype(str).tolist() == ["2020-03-01", "2021-02-15", "2022-10-05"]
    assert {group.code: group.rows for group in losses.source.left_out} == {
        "not_a_number": (5,),
        "total": (8,),
    }


def test_choice_of_sheet():
    file = workbook("xlsx", Cover=[["Threshold", 1000]], Gross=ROWS, Net=ROWS[:4])
    with pytest.raises(ValueError, match="'Gross', 'Net'.*sheet="):
        read(file)
    with pytest.raises(ValueError, match="no sheet 'Other'"):
        read(file, sheet="Other")
    assert read(file, sheet="net").count == read(file, sheet=3).count == 1
    assert preview(file).sheets == ("Cover", "Gross", "Net") and preview(file).sheet == "Gross"
    losses = read(edited(file, lambda book: setattr(book["Net"], "sheet_state", "hidden")))
    assert losses.amounts.tolist() == AMOUNTS and "'Net' (hidden) may hold" in str(losses.warnings[-1])


def test_a_short_sheet_of_losses_is_not_passed_over():
    file = workbook("xlsx", Events=ROWS, More=[["Late losses"], [5000], [90000]])
    with pytest.raises(ValueError, match="'Events', 'More'.*sheet="):
        read(file)
    losses = read(file, date=preview(file).date)
    assert losses.amounts.tolist() == AMOUNTS and "sheet_assumed" in [w.code for w in losses.warnings]


def test_merged_cells_date_and_label_every_row():
    def merge(book):
        book.active.merge_cells("A2:A3")
        book.active.merge_cells("B2:B4")

    rows = [["Year", "Line", "Loss"], [2020, "Retail", 1500], [None, None, 2700], [2021, None, 4200]]
    losses = read(edited(workbook("xlsx", A=rows), merge), by="Line")
    assert losses.periods.count.tolist() == [2, 1] and list(losses.by_cell()) == ["Retail"]


def test_formulas_and_errors():
    rows = [["Year", "Loss"], [2020, 1500], [2020, "#DIV/0!"], [2021, "=B2*2"]]
    assert read(workbook("xlsx", A=rows)).source.left_out[0].rows == (3, 4)
    with pytest.raises(ValueError, match="formulas"):
        read(workbook("xlsx", A=[rows[0], rows[3], rows[3]]))


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_damaged(kind):
    data = workbook(kind, A=ROWS).getvalue()
    for size in (10, 600, len(data) // 3):
        with pytest.raises(ValueError, match="cannot be opened"):
            read(data[:size])


def test_huge_when_unpacked():
    file = repacked(
        workbook("xlsx", A=ROWS), "xl/worksheets/sheet1.xml", lambda xml: xml + b" " * 101_000_000
    )
    with pytest.raises(ValueError, match="too large: it unpacks to"):
        read(file)
    repeated = b'<table:table-row table:number-rows-repeated="90000000">'
    file = repacked(
        workbook("ods", A=ROWS), "content.xml", lambda xml: xml.replace(b"<table:table-row>", repeated)
    )
    with pytest.raises(ValueError, match="too large"):
        read(file)


@pytest.mark.parametrize(
    ("rows", "columns", "text"), [(1_000_000, 40, "5000"), (100_000, 1, "a" * 20_000)], ids=["cells", "text"]
)
def test_repetition_counts_towards_the_size(rows, columns, text):
    more = (
        f'<table:table-row table:number-rows-repeated="{rows}"><table:table-cell office:value-type="string" '
        f'table:number-columns-repeated="{columns}"><text:p>{text}</text:p></table:table-cell>'
        "</table:table-row></table:table>"
    )
    file = repacked(
        workbook("ods", A=ROWS), "content.xml", lambda xml: xml.replace(b"</table:table>", more.encode())
    )
    with pytest.raises(ValueError, match="too large"):
        read(file)


def test_a_shared_text_counts_each_time():
    file = repacked(
        workbook("xlsx", A=ROWS),
        "xl/worksheets/sheet1.xml",
        lambda xml: xml.replace(
            b"</sheetData>", b'<row><c t="s"><v>0</v></c></row>' * 9000 + b"</sheetData>"
        ),
    )
    out = io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new:
        for name in set(old.namelist()) - {"xl/sharedStrings.xml"}:
            new.writestr(name, old.read(name))
        new.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'a' * 30_000}</t></si></sst>")
    with pytest.raises(ValueError, match="too large: it unpacks to"):
        read(out)


@pytest.mark.parametrize("place", ["A100000", "AU1048576", "XFD1048576", "XFD5"])
@pytest.mark.parametrize("value", ["end", 7])
def test_a_stray_cell_far_from_the_table(place, value):
    file = edited(workbook("xlsx", A=ROWS), lambda book: book.active.__setitem__(place, value))
    losses = read(file)
    assert losses.amounts.tolist() == AMOUNTS
    assert int(place.lstrip("AUXFD")) in [row for group in losses.source.left_out for row in group.rows]


def test_a_sheet_that_is_too_large_stops_only_its_own_reading():
    def scatter(book):
        for j in range(1, 2100):
            book["B"].cell(j, j, "x")

    file = edited(workbook("xlsx", A=ROWS, B=[]), scatter)
    assert read(file, sheet="A").amounts.tolist() == AMOUNTS
    assert "'B' may hold losses" in str(read(file).warnings[-1])
    with pytest.raises(ValueError, match="2,099 columns.*run to CBS2099"):
        read(file, sheet="B")


def test_formatting_far_from_the_table_is_harmless():
    def paint(book):
        book.active["XFD1048576"].number_format = "0.00"

    assert read(edited(workbook("xlsx", A=ROWS), paint)).amounts.tolist() == AMOUNTS


NAMESPACES = ("office", "table", "text", "style")


def ods(*rows, styles="", settings="", more=""):
    """An ods file from the XML of each row's cells, or of a whole row."""
    body = "".join(row if "table-row" in row else f"<table:table-row>{row}</table:table-row>" for row in rows)
    sheets = f'{settings}<table:table table:name="A">{body}</table:table>{more}'

    declared = "".join(
        f' xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for prefix, name in {"number": "datastyle", "draw": "drawing", **{n: n for n in NAMESPACES}}.items()
    )
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(
            "content.xml",
            f"<office:document-content{declared}><office:automatic-styles>{styles}</office:automatic-styles>"
            f"<office:body><office:spreadsheet>{sheets}</office:spreadsheet></office:body>"
            "</office:document-content>",
        )
    return file


def cell(value, extra=""):
    kind = 'string"' if isinstance(value, str) else f'float" office:value="{value}"'
    return f'<table:table-cell office:value-type="{kind} {extra}><text:p>{value}</text:p></table:table-cell>'


def xls(change, rows):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("A", cell_overwrite_ok=True)
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    change(book, sheet)
    book.save(file)
    return file


PLAIN = [["Year", "Loss"], [2020, 1500], [2020, 2700], [2021, 4200]]
ODS_ROWS = [cell(year) + cell(loss) for year, loss in PLAIN]


def codes(losses):
    return [doubt.code for doubt in losses.warnings]


def with_row(row):
    return workbook("xlsx", A=[*PLAIN[:2], row, PLAIN[3]])


ODS_ERROR = cell("#REF!", 'table:formula="of:=#REF!"')
ERROR_ROWS = {
    "csv": lambda: b"Year,Loss\n2020,1500\n#N/A,#N/A\n2021,4200",
    "xlsx": lambda: with_row(["#VALUE!", "#VALUE!"]),
    "xlsx, amount only": lambda: with_row([None, "#DIV/0!"]),
    "xlsx, unsaved": lambda: with_row(["=A2", "=B2*2"]),
    "xlsx, no places": lambda: repacked(
        with_row(["#REF!", "#REF!"]), SHEET, lambda xml: re.sub(rb' r="\w+"', b"", xml)
    ),
    "xlsx, prefixed": lambda: repacked(
        with_row(["#REF!", "#REF!"]),
        SHEET,
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
    ),
    "xlsx, formula": lambda: repacked(
        with_row(["#REF!", "#REF!"]), SHEET, lambda xml: xml.replace(b"<v>#", b"<f>Old!A1</f><v>#")
    ),
    "ods": lambda: ods(*ODS_ROWS[:2], ODS_ERROR * 2, ODS_ROWS[3]),
    "ods, unsaved": lambda: ods(*ODS_ROWS[:2], '<table:table-cell table:formula="of:=1"/>' * 2, ODS_ROWS[3]),
    "xls": lambda: xls(lambda _, sheet: [sheet.row(2).set_cell_error(j, "#REF!") for j in (0, 1)], PLAIN),
    "xls, unsaved": lambda: xls(
        lambda _, sheet: [sheet.write(2, j, xlwt.Formula("1")) for j in (0, 1)], PLAIN
    ),
}


@pytest.mark.parametrize("kind", ERROR_ROWS)
def test_a_row_of_errors_is_listed_and_warned_of(kind):
    losses = read(ERROR_ROWS[kind]())
    assert losses.amounts.tolist() == [1500, 4200] and losses.source.rows == 3
    assert [(group.code, group.rows) for group in losses.source.left_out] == [("not_a_number", (3,))]
    assert codes(losses) == ["rows_left_out", "error_cells"]


def test_a_formula_that_gave_empty_text_is_an_empty_cell():
    def saved(xml):
        return re.sub(rb'(<c r="\w+")(><f>.*?</f>)<v ?/?>(</v>)?', rb'\1 t="str"\2<v></v>', xml)

    assert not read(repacked(with_row(['=""', '=""']), SHEET, saved)).warnings


def formatted(kind, *formats):
    if kind == "xls":
        styles = [xlwt.easyxf(num_format_str=code) for code in formats]
        return xls(
            lambda _, sheet: [sheet.write(i, 1, PLAIN[i][1], s) for i, s in enumerate(styles, 1)], PLAIN
        )

    def paint(book):
        for i, code in enumerate(formats, 2):
            book.active.cell(i, 2).number_format = code

    return edited(workbook("xlsx", A=PLAIN), paint)


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_currencies_in_number_formats(kind):
    for other in ["[$¥-411]#,##0", '#,##0 "USD"', "£0.00", "[$CHF] 0"]:
        with pytest.raises(ValueError, match=r"mixes currencies.*€ \(row 2\).*row 3"):
            read(formatted(kind, "[$€-407] 0.00", other), amount="Loss")
    losses = read(formatted(kind, "[$€-407] 0.00", '0 "EUR"', "[$-409]0.00"))
    assert losses.count == 3 and dict(losses.source.formats)["currency"] == "€"


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_built_in_currency_formats_and_signs_that_countries_share(kind):
    built_in = '"$"#,##0_);("$"#,##0)'
    for formats in [(built_in, "[$€-407] 0"), ("[$$-409]0", "[$$-C09]0"), ("0 [$kr-41D]", "0 [$kr-414]")]:
        with pytest.raises(ValueError, match="mixes currencies"):
            read(formatted(kind, *formats))
    assert read(formatted(kind, built_in, "[$$-409]0")).count == 3


def test_a_built_in_format_does_not_name_the_currency():
    assert "currency" not in dict(read(formatted("xlsx", '"$"#,##0_);("$"#,##0)')).source.formats)


def row(cells, extra=""):
    return f"<table:table-row {extra}>{cells}</table:table-row>"


def money(name, sign, extra=""):
    return (
        f'<number:currency-style style:name="N{name}"><number:currency-symbol {extra}>{sign}'
        "</number:currency-symbol></number:currency-style>"
        f'<style:style style:name="{name}" style:family="table-cell" style:data-style-name="N{name}"/>'
    )


MONEY = (
    money("euro", "€")
    + money("yen", "¥")
    + money("us", "$", 'number:country="US"')
    + money("au", "$", 'number:country="AU"')
    + '<style:style style:name="heir" style:family="table-cell" style:parent-style-name="yen"/>'
    + '<number:number-style style:name="M"><number:text>-</number:text>'
    + '<style:map style:condition="value()&gt;0" style:apply-style-name="Nyen"/></number:number-style>'
    + '<style:style style:name="mapped" style:family="table-cell" style:data-style-name="M"/>'
)


@pytest.mark.parametrize(
    ("column", "of_row", "of_cell", "mixed"),
    [
        ("euro", "", 'office:currency="JPY"', True),
        ("euro", "", 'table:style-name="yen"', True),
        ("euro", "", 'table:style-name="heir"', True),
        ("euro", "", 'table:style-name="mapped"', True),
        ("us", "", 'table:style-name="au"', True),
        ("euro", 'table:default-cell-style-name="yen"', "", True),
        ("euro", 'table:default-cell-style-name="yen"', 'table:style-name="euro"', False),
        ("yen", "", 'office:currency="JPY"', False),
    ],
)
def test_currencies_in_an_ods_file(column, of_row, of_cell, mixed):
    columns = (
        '<table:table-column table:default-cell-style-name="us"/><table:table-header-columns>'
        f'<table:table-column table:number-columns-repeated="9" table:default-cell-style-name="{column}"/>'
        "</table:table-header-columns>"
    )
    file = ods(
        columns + row(ODS_ROWS[0]), ODS_ROWS[1], row(cell(2021) + cell(2700, of_cell), of_row), styles=MONEY
    )
    if mixed:
        with pytest.raises(ValueError, match="mixes currencies"):
            read(file)
    else:
        assert read(file).count == 2


NESTED = f'<table:table table:name="In">{row(cell(2020) + cell(9999))}</table:table>'
SAME_LOSSES = {
    "other prefixes": lambda xml: re.sub(r"\b(table|office|text)(?=:(?!1\.0|open)|=)", r"x\1", xml),
    "a default namespace": lambda xml: re.sub("(</?)table:", r"\1", xml).replace(
        "<office:body", '<office:body xmlns="urn:oasis:names:tc:opendocument:xmlns:table:1.0"'
    ),
    "undeclared prefixes": lambda xml: re.sub(r' xmlns:\w+="[^"]*"', "", xml),
    "another's elements": lambda xml: xml.replace(
        "<table:table-row>", '<table:table-row><table:table-cell xmlns:table="urn:x"/>'
    ),
    "a nested table": lambda xml: xml.replace("2700</text:p>", f"2700</text:p>{NESTED}"),
    "a table in a drawing": lambda xml: xml.replace(
        "Loss</text:p>", f"Loss</text:p><draw:frame>{NESTED}</draw:frame>"
    ),
    "a footnote": lambda xml: xml.replace("Loss<", "Loss<text:note><text:p>gross</text:p></text:note><"),
    "a linked table": lambda xml: xml.replace(
        "</office:spreadsheet>",
        f"<table:dde-links><table:dde-link>{NESTED}</table:dde-link></table:dde-links></office:spreadsheet>",
    ),
    "a narrow column": lambda xml: xml.replace("><text:p>2700", ' table:formula="of:=2700"><text:p>###'),
    "a number sign": lambda xml: xml.replace("><text:p>2700", ' table:formula="of:=2700"><text:p>#No 2700'),
    "no text": lambda xml: re.sub(r"<text:p>\d+</text:p>", "", xml),
    "a stale value": lambda xml: xml.replace('"string"', '"string" office:date-value="2001-01-01"'),
    "groups": lambda xml: re.sub(
        "<table:table-row>.*?</table:table-row>",
        r"<table:table-row-group><table:table-rows>\g<0></table:table-rows></table:table-row-group>",
        xml,
    ),
    "indented": lambda xml: xml.replace("><", ">\n  <"),
    "a date with a zone": lambda xml: re.sub(
        r'"float" office:value="(202\d)"', r'"date" office:date-value="\1-03-04+01:00"', xml
    ),
    "a second sheet of that name": lambda xml: xml.replace(
        "</table:table>", '</table:table><table:table table:name="A"/>'
    ),
}


@pytest.mark.parametrize("form", SAME_LOSSES)
def test_forms_of_an_ods_file_that_hold_the_same_losses(form):
    plain = ods(*ODS_ROWS)
    file = repacked(plain, "content.xml", lambda xml: SAME_LOSSES[form](xml.decode()))
    assert zipfile.ZipFile(file).read("content.xml") != zipfile.ZipFile(plain).read("content.xml")
    losses = read(file)
    assert (losses.amounts.tolist(), losses.periods.count.tolist()) == ([1500, 2700, 4200], [2, 1])
    assert (losses.source.amount, codes(losses)) == ("Loss", [])


def test_a_table_in_place_of_an_amount_is_listed():
    losses = read(
        ods(*ODS_ROWS[:2], row(f"{cell(2020)}<table:table-cell>{NESTED}</table:table-cell>"), ODS_ROWS[3])
    )
    assert losses.amounts.tolist() == [1500, 4200] and losses.source.left_out[0].rows == (3,)


def merged_over(kind, top, bottom, left, right):
    """`PLAIN` with a merged cell, under which the values stay."""
    if kind == "xls":
        return xls(lambda _, sheet: sheet.merged_ranges.append((top, bottom, left, right)), PLAIN)
    if kind == "xlsx":
        merge = f'<mergeCells><mergeCell ref="{"AB"[left]}{top + 1}:{"AB"[right]}{bottom + 1}"/></mergeCells>'
        end = b"</sheetData>"
        return repacked(workbook(kind, A=PLAIN), SHEET, lambda xml: xml.replace(end, end + merge.encode()))
    cells = [[cell(value) for value in values] for values in PLAIN]
    if kind == "ods, covered":
        cells[bottom][right] = cells[bottom][right].replace("table:table-cell", "table:covered-table-cell")
    else:
        spans = f'table:number-rows-spanned="{bottom - top + 1}"'
        spans += f' table:number-columns-spanned="{right - left + 1}"'
        cells[top][left] = cell(PLAIN[top][left], spans)
    return ods(*map("".join, cells))


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods, covered", "ods, spanned"])
@pytest.mark.parametrize(
    ("block", "place"),
    [((1, 2, 1, 1), "'Loss' in row 3"), ((3, 3, 0, 1), "'Loss' in row 4"), ((2, 3, 0, 0), "'Year' in row 4")],
)
def test_values_under_merged_cells_are_read_and_named(kind, block, place):
    losses = read(merged_over(kind, *block))
    assert (losses.amounts.tolist(), losses.periods.count.tolist()) == ([1500, 2700, 4200], [2, 1])
    assert codes(losses) == ["hidden_rows"] and f"merged cells ({place})" in losses.warnings[0].message


def test_an_ods_file_with_merged_cells_comments_a_far_cell_and_a_hidden_sheet():
    comment = "<office:annotation><text:p>checked</text:p></office:annotation><text:p>"
    merged = cell("Retail", 'table:number-rows-spanned="3"').replace("<text:p>", comment)
    gap = '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
    far = '<table:table-cell table:number-columns-repeated="16000"/>' + cell("end")
    rows = [ODS_ROWS[0] + cell("Line"), ODS_ROWS[1] + merged, *ODS_ROWS[2:], gap, far]
    hidden = '<style:style style:name="h"><style:table-properties table:display="false"/></style:style>'
    copy = "".join(f"<table:table-row>{row}</table:table-row>" for row in ODS_ROWS)
    more = f'<table:table table:name="Old" table:style-name="h">{copy}</table:table>'
    losses = read(ods(*rows, styles=hidden, more=more), by=3)
    assert losses.cells.tolist() == ["Retail"] * 3 and losses.source.left_out[0].rows == (1_000_005,)
    assert dict(losses.source.formats)["sheets not read"] == "'Old' (hidden)"


@pytest.mark.parametrize(
    "make",
    [
        lambda: edited(
            workbook("xlsx", A=PLAIN), lambda b: setattr(b.active.row_dimensions[3], "hidden", True)
        ),
        lambda: xls(lambda _, sheet: setattr(sheet.row(2), "hidden", True), PLAIN),
        lambda: ods(
            *ODS_ROWS[:2],
            f'<table:table-row table:visibility="filter">{ODS_ROWS[2]}</table:table-row>',
            ODS_ROWS[3],
        ),
        lambda: ods(
            *ODS_ROWS[:2],
            f'<table:table-row-group table:display="false">{row(ODS_ROWS[2])}</table:table-row-group>',
            ODS_ROWS[3],
        ),
    ],
)
def test_hidden_rows_are_read_and_named(make):
    losses = read(make())
    assert losses.count == 3 and codes(losses) == ["hidden_rows"] and "(row 3)" in losses.warnings[0].message


RIVALS = [["Year", "Loss", "Stolen"], [2020, 1500, 1700], [2021, 2500, 9100]]


def with_hidden_column(kind):
    if kind == "xls":
        return xls(lambda _, sheet: setattr(sheet.col(1), "hidden", True), RIVALS)
    if kind == "xlsx":
        return edited(
            workbook(kind, A=RIVALS), lambda b: setattr(b.active.column_dimensions["B"], "hidden", True)
        )
    columns = '<table:table-column/><table:table-column table:visibility="collapse"/>'
    head, *rows = ("".join(map(cell, row)) for row in RIVALS)
    return ods(f"{columns}<table:table-row>{head}</table:table-row>", *rows)


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_hidden_column_is_named_and_not_preferred(kind):
    assert read(workbook(kind, A=RIVALS)).source.amount == "Loss"
    with pytest.raises(ValueError, match=r"'Loss' \(hidden\): 1500"):
        read(with_hidden_column(kind))
    losses = read(with_hidden_column(kind), amount="Loss")
    assert losses.amounts.tolist() == [1500, 2500] and "hidden columns" in repr(losses.source)


SERIALS = [["Date", "Loss"], [40555, 1500]]
NULL_DATE = '<table:null-date table:date-value="1904-01-01"/>'


@pytest.mark.parametrize(
    "make",
    [
        lambda: edited(
            workbook("xlsx", A=SERIALS), lambda b: setattr(b, "epoch", datetime.datetime(1904, 1, 1))
        ),
        lambda: xls(lambda book, _: setattr(book, "dates_1904", True), SERIALS),
        lambda: ods(*(cell(a) + cell(b) for a, b in SERIALS), settings=NULL_DATE),
    ],
)
def test_serial_dates_follow_the_date_system(make):
    assert read(make()).dates.tolist() == [datetime.date(1904, 1, 1) + datetime.timedelta(40555)]


REFERENCES = [2**60 + 1, 2**60 + 2, 2**60 + 2, 2**60 + 3, None]
BOOKINGS = {"Year": [2020] * 5, "Loss": [1500.5, 2700.0, 1300.0, 4200.0, 5100.0]}


def saved(table, **options):
    parquet.write_table(table, file := io.BytesIO(), **options)
    return file


HOLDERS = {
    "pyarrow": lambda table: table,
    "a batch": lambda table: table.to_batches()[0],
    "Parquet": saved,
    "polars": pl.from_arrow,
    "lazy polars": lambda table: pl.from_arrow(table).lazy(),
    "pandas on Arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "pandas": lambda table: table.to_pandas(integer_object_nulls=True),
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("kind", ["int64", "uint64", "dictionary", "decimal"])
def test_long_references_stay_exact(holder, kind):
    events = pa.array(
        REFERENCES, pa.decimal128(20) if kind == "decimal" else kind.replace("dictionary", "int64")
    )
    table = pa.table(BOOKINGS | {"Event": events.dictionary_encode() if kind == "dictionary" else events})
    for rows in (4, 5):
        losses = read(HOLDERS[holder](table[:rows]), amount="Loss", event="Event")
        assert losses.amounts.tolist() == [1500.5, 4000, 4200, 5100][: rows - 1]


def with_long_references(kind):
    if kind in ("Int128", "Object"):
        return pl.DataFrame(BOOKINGS | {"Event": pl.Series(REFERENCES, dtype=getattr(pl, kind))})
    if kind == "Int64":
        return pd.DataFrame(BOOKINGS | {"Event": pd.array(REFERENCES, kind)})
    rows = [[*BOOKINGS, "Event"], *zip(*BOOKINGS.values(), [7001, 7002, 7002, 7003, None], strict=True)]
    member = SHEET if kind == "xlsx" else "content.xml"
    return repacked(
        workbook(kind, A=rows),
        member,
        lambda xml: re.sub(rb'700(\d)(?:\.0)?(?=[<"])', rb"20200101000000000\1", xml),
    )


@pytest.mark.parametrize("kind", ["Int64", "Int128", "Object", "xlsx", "ods"])
def test_long_references_in_other_forms(kind):
    assert read(with_long_references(kind), amount="Loss", event="Event").amounts.tolist() == [
        1500.5,
        4000,
        4200,
        5100,
    ]


def test_references_that_were_rounded_earlier_are_refused():
    frame = pd.DataFrame(BOOKINGS | {"Event": REFERENCES})
    for source in (frame, frame.to_csv(index=False).encode()):
        with pytest.raises(ValueError, match="'Event' have lost their last digits"):
            read(source, amount="Loss", event="Event")


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("kind", ["float32", "float16"])
def test_narrow_floats_meet_their_threshold_and_limit(holder, kind):
    amounts = pa.array(np.array([0.01, 0.03, 0.05, 0.05, 0], kind), mask=np.arange(5) == 4)
    losses = read(HOLDERS[holder](pa.table(BOOKINGS | {"Loss": amounts})), 0.01, limit=0.05, amount="Loss")
    assert losses.amounts.tolist() == [0.01, 0.03, 0.05, 0.05]


@pytest.mark.parametrize("far", ["9999-12-31", "0001-01-01", "2999-12-31"])
@pytest.mark.parametrize("kind", ["int96", "date32", "us", "Asia/Tokyo", "America/New_York"])
def test_a_far_date_is_as_stored(kind, far):
    days = np.array([far, far, "2020-05-06", "2021-03-01", "2021-07-08"], "M8[D]")
    times = pa.array(
        (days + np.timedelta64(23, "h")).astype("M8[us]"), pa.timestamp("us", kind if "/" in kind else None)
    )
    table = pa.table({"Date": pa.array(days) if kind == "date32" else times, "Loss": BOOKINGS["Loss"]})
    losses = read(saved(table, use_deprecated_int96_timestamps=kind == "int96"))
    assert (losses.count, losses.years) == (5, 2)
    far = "3000-01-01" if (kind, far) == ("Asia/Tokyo", "2999-12-31") else far  # by its own clock
    assert any(doubt.code == "placeholder_dates" and far in doubt.message for doubt in losses.warnings)


@pytest.fixture
def parts(tmp_path):
    def write(**tables):
        for name, columns in tables.items():
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(columns if isinstance(columns, bytes) else saved(pa.table(columns)).getvalue())
        return tmp_path

    return write


def test_a_partitioned_folder_is_one_table(parts):
    folder = parts(_SUCCESS=b"", **{".part.crc": b"crc"})
    lines = ["A/B", "A/B", "C D", None, "C D"]
    table = pa.table(BOOKINGS | {"Year": [2020, 2021, 2020, 2021, 2021], "Line": lines})
    parquet.write_to_dataset(table, folder, ["Year", "Line"], basename_template="part-{i}")
    losses = read(folder, by="Line")
    assert dict(zip(losses.amounts, losses.cells, strict=True)) == {
        loss: line or "(blank)" for loss, line in zip(BOOKINGS["Loss"], lines, strict=True)
    }
    assert losses.periods.count.tolist() == [2, 3] and "files_not_read" not in codes(losses)
    paths = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("part-*"))
    listing = "".join(
        f"{hashlib.sha256((folder / path).read_bytes()).hexdigest()}  {path}\n" for path in paths
    )
    assert (losses.source.name, losses.source.sha256) == (
        folder.name,
        hashlib.sha256(listing.encode()).hexdigest(),
    )


def test_parts_may_differ_in_order_and_types(parts):
    day = datetime.date(2020, 3, 1)
    folder = parts(
        a={"Date": [day], "Loss": pa.array([1500.1], "float32"), "Event": [2**60 + 1]},
        b={
            "Event": [2**60 + 2, None],
            "Loss": [2700, 1300],
            "Date": pa.array([day, day]).cast("timestamp[ns]"),
        },
        c={"Date": ["2021-05-06"], "Loss": [4200.25], "Event": [7.0]},
        d={"Other": pa.array([], "int8")},
        **{"more.csv": b"Date,Loss\n2020,9000"},
    )
    losses = read(folder, event="Event")
    assert losses.amounts.tolist() == [1500.1, 2700, 1300, 4200.25] and losses.periods.count.tolist() == [
        3,
        1,
    ]
    assert "'more.csv'" in losses.warnings[codes(losses).index("files_not_read")].message


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b", {"Year": [2020], "Amount": [1500]}, "'a' and 'b' are not of one table.*'Amount'"),
        ("b.parquet", b"", "part 'b.parquet' cannot be opened"),
        ("_delta_log/0.json", b"{}", "Delta Lake"),
        ("_temporary/0/b", BOOKINGS, "not fully written"),
    ],
)
def test_a_folder_that_is_not_one_table_is_refused(parts, name, content, message):
    with pytest.raises(ValueError, match=message):
        read(parts(a=BOOKINGS, **{name: content}))


@pytest.mark.parametrize("kind", ["csv", "xlsx", "xls", "parquet"])
def test_the_danish_losses(danish, danish_file, kind):
    frame = pd.read_csv(danish_file)
    if kind in ("csv", "parquet"):
        file = danish_file if kind == "csv" else frame.to_parquet()
    else:
        file = workbook(kind, A=[list(frame), *frame.to_numpy().tolist()])
    losses = read(file, 1)
    assert (losses.count, losses.years, codes(losses)) == (2167, 11, [])
    assert losses.periods.count.tolist() == danish.periods.count.tolist()
    assert losses.amounts == pytest.approx(danish.amounts, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "amount", "threshold", "count", "years"),
    [
        ("danishmulti.csv", "Total", 1, 2167, 11),
        ("SecuraRe.txt", None, 1_200_000, 371, 14),
        ("itamtplcost.csv", None, 500_000, 383, 16),
        ("events-US-1980-2024-Q4.csv", "CPI-Adjusted Cost", 1000, 403, 45),
        ("events-US-1980-2024.csv", "CPI-Adjusted Cost", 1000, 398, 45),
        ("events-US-1980-2023.ods", "Total CPI-Adjusted Cost (Millions of Dollars)", 1000, 376, 44),
    ],
)
def test_real_files(data, name, amount, threshold, count, years):
    losses = read(data / name, threshold, amount=amount)
    assert (losses.count, losses.years) == (count, years)
