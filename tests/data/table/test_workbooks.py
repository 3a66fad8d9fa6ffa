"""Old and open workbooks, as agencies and fund providers hand them out."""

import datetime
import io
import warnings
import zipfile

import pytest
import xlwt

from skvar.data import ReadOptions, read_prices, read_returns
from skvar.exceptions import DataWarning
from tests.data.prices import PRICES, RETURNS

pytestmark = pytest.mark.filterwarnings("error")

CLOSES = [["Date", "Close"], *([day.date(), price] for day, price in PRICES.round(3).items())]
OFFICE = "urn:oasis:names:tc:opendocument:xmlns"


def xls(percent=False, **sheets):
    book, out = xlwt.Workbook(), io.BytesIO()
    formats = {datetime.date: "YYYY-MM-DD", float: "0.00%" if percent else "General"}
    styles = {kind: xlwt.easyxf(num_format_str=text) for kind, text in formats.items()}
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell, styles.get(type(cell), xlwt.Style.default_style))
    book.save(out)
    out.seek(0)
    return out


def xml(percent=False, **sheets):
    def cell(value):
        kind, text, style = "String", value, ""
        if isinstance(value, datetime.date):
            kind, text = "DateTime", f"{value}T00:00:00.000"
        elif not isinstance(value, str):
            kind, style = "Number", ' ss:StyleID="p"' * percent
        return f'<Cell{style}><Data ss:Type="{kind}">{text}</Data></Cell>'

    space = "urn:schemas-microsoft-com:office:spreadsheet"
    text = f'\ufeff\ufeff<?xml version="1.0"?><Workbook xmlns="{space}" xmlns:ss="{space}">'
    text += '<Styles><Style ss:ID="p"><NumberFormat ss:Format="Percent"/></Style></Styles>'
    for title, rows in sheets.items():
        lines = "".join(f"<Row>{''.join(map(cell, row))}</Row>" for row in rows)
        text += f'<Worksheet ss:Name="{title}"><Table>{lines}</Table></Worksheet>'
    return io.BytesIO(f"{text}</Workbook>".encode())


def ods(percent=False, **sheets):
    def cell(value):
        kind = f'"{"percentage" if percent else "float"}" office:value="{value}"'
        if isinstance(value, datetime.date):
            kind = f'"date" office:date-value="{value}"'
        elif isinstance(value, str):
            kind, value = '"string"', value.replace("&", "&amp;")
        text = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}>{text}</table:table-cell>"

    spaces = " ".join(f'xmlns:{name}="{OFFICE}:{name}:1.0"' for name in ("office", "table", "text"))
    text = f"<office:document-content {spaces}><office:body><office:spreadsheet>"
    for title, rows in sheets.items():
        lines = (f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        text += f'<table:table table:name="{title}">{"".join(lines)}</table:table>'
    text += "</office:spreadsheet></office:body></office:document-content>"
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", text)
    out.seek(0)
    return out


@pytest.fixture(params=[xls, xml, ods])
def workbook(request):
    return request.param


def test_prices_under_a_title(workbook):
    read = read_prices(workbook(Notes=[["About"]], History=[["S&P fund"], *CLOSES]))
    assert read["Close"].to_dict() == PRICES.round(3).to_dict()


def test_dates_and_codes_that_are_stored_as_numbers(workbook):
    rows = [[int(f"{day:%Y%m%d}"), 7203, price] for day, price in CLOSES[1:]]
    rows += [[day, 6758, 2 * price] for day, _, price in rows]
    read = read_prices(workbook(Data=[["date", "code", "close"], *rows]))
    assert read["7203"].to_dict() == PRICES.round(3).to_dict()


def test_a_table_of_contents_is_passed_over(workbook):
    contents = [["Worksheet", "Series"], ["Data", 1], ["Released", datetime.date(2024, 1, 2)]]
    with pytest.warns(DataWarning, match="the sheet 'Data'.*'Contents'"):
        assert len(read_prices(workbook(Contents=contents, Data=CLOSES))) == 120


def test_sheets_of_equal_standing_need_a_choice(workbook):
    with pytest.raises(ValueError, match="--sheet"):
        read_prices(workbook(A=CLOSES, B=CLOSES[:50]))
    assert len(read_prices(workbook(A=CLOSES, B=CLOSES[:50]), options=ReadOptions(sheet="B"))) == 49


def test_a_percent_format_counts_once(workbook):
    rows = [["Date", "Return (%)"], *([day.date(), value] for day, value in RETURNS.items())]
    warnings.filterwarnings("ignore", ".*formatted as percentages")
    read = read_returns(workbook(percent=True, Data=rows))
    assert read.iloc[:, 0].tolist() == pytest.approx(RETURNS.tolist())


def test_a_cut_off_workbook_is_named(workbook):
    with pytest.raises(ValueError, match="damaged or cut-off"):
        read_prices(io.BytesIO(workbook(Data=CLOSES).read()[:900]))


def test_an_empty_cell_that_xml_leaves_out_keeps_its_place():
    content = xml(Data=[["Date", "Open", "Close"], *CLOSES[1:]]).read()
    content = content.replace(b'<Cell><Data ss:Type="N', b'<Cell ss:Index="3"><Data ss:Type="N')
    assert list(read_prices(io.BytesIO(content))) == ["Close"]
