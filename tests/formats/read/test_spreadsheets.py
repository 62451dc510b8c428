"""XLSX and ODS workbooks."""

from xml.sax.saxutils import quoteattr

import numpy as np
import pytest
from formats_samples import POINTS, assert_points, labelled, read, refusal, save
from show_samples import pack

from bulletswarm.errors import ScenarioWarning
from bulletswarm.formats.read.readers import read_slots

NAMES = ["#1", "#2", 'the "lead"', "Zoë, left", "% 5"]
ROWS = [["Autumn show"], [], ["name", "x [cm]", "y [cm]", "z [cm]"], *labelled(NAMES, 100 * POINTS)]
BARE = POINTS.tolist()
OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def xlsx(folder, sheets, extra="", number_format=None):
    def cell(name, value):
        if isinstance(value, str):
            return f'<c r="{name}" t="inlineStr"><is><t>{value}</t></is></c>'
        return f'<c r="{name}" s="{int(bool(number_format))}"><v>{value}</v></c>'

    def line(number, row):
        cells = (cell(f"{'ABCD'[k]}{number}", value) for k, value in enumerate(row))
        return f'<row r="{number}">{"".join(cells)}</row>'

    members, listed, links = {}, "", ""
    for k, (name, rows) in enumerate(sheets.items()):
        listed += f'<sheet name="{name}" sheetId="{k + 1}" r:id="r{k}"/>'
        links += f'<Relationship Id="r{k}" Type="{OFFICE}/worksheet" Target="worksheets/{k}.xml"/>'
        data = "".join(line(number, row) for number, row in enumerate(rows, 1))
        members[f"xl/worksheets/{k}.xml"] = (
            f"<worksheet><sheetData>{data}{extra}</sheetData></worksheet>"
        )
    book = f'<Relationship Id="r" Type="{OFFICE}/officeDocument" Target="xl/workbook.xml"/>'
    members["_rels/.rels"] = f"<Relationships>{book}</Relationships>"
    members["xl/workbook.xml"] = (
        f'<workbook xmlns:r="{OFFICE}"><sheets>{listed}</sheets></workbook>'
    )
    members["xl/_rels/workbook.xml.rels"] = f"<Relationships>{links}</Relationships>"
    if number_format:
        members["xl/styles.xml"] = (
            f'<styleSheet><numFmts><numFmt numFmtId="164" formatCode={quoteattr(number_format)}/>'
            '</numFmts><cellXfs><xf numFmtId="0"/><xf numFmtId="164"/></cellXfs></styleSheet>'
        )
    return pack(folder / "a.xlsx", members)


def ods(folder, sheets, extra="", shown=""):
    def cell(value):
        typed = "string" if isinstance(value, str) else f'float" office:value="{value}'
        text = f"<text:p>{value}{'' if isinstance(value, str) else shown}</text:p>"
        return f'<table:table-cell office:value-type="{typed}">{text}</table:table-cell>'

    # LibreOffice fills a formatted sheet to its edges with repeated empty cells.
    padding = '<table:table-cell table:number-columns-repeated="1000"/></table:table-row>'
    end = f'{extra}<table:table-row table:number-rows-repeated="1048000">{padding}</table:table>'
    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(f"<table:table-row>{''.join(map(cell, row))}{padding}" for row in rows)
        + end
        for name, rows in sheets.items()
    )
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text"))
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f"<office:document-content {spaces}>{tables}</office:document-content>",
    }
    return pack(folder / "a.ods", members)


@pytest.mark.parametrize("write", [xlsx, ods])
def test_the_one_sheet_with_points_is_read_as_a_table(tmp_path, write):
    path = write(
        tmp_path, {"Notes": [["Made by Zoë on 3 May, version 2"]], "Kite": ROWS, "Empty": []}
    )
    with pytest.warns(ScenarioWarning, match="sheet 'Notes' was left out"):
        slots = read_slots(path)
    assert_points(slots)
    assert slots.names == NAMES


@pytest.mark.parametrize("write", [xlsx, ods])
def test_any_points_come_back_from_any_place_on_a_sheet(tmp_path, write):
    random = np.random.default_rng(0)
    for _ in range(20):
        points = random.normal(0, 10.0 ** random.integers(4), (random.integers(1, 9), 3))
        unit, size = [("", 1.0), (" cm", 0.01)][random.integers(2)]
        cells = [[f"{x}{unit}" if unit else x for x in row] for row in points.tolist()]
        margin = [""] * random.integers(2)
        rows = [[]] * random.integers(3) + [margin + row for row in (["x", "y", "z"], *cells)]
        assert_points(read(write(tmp_path, {"Kite": rows}), axes="enu"), size * points)


CENTIMETRES = {"Ring": [[1, 2]], "Kite": [[], ["x", "y", "z"], *(100 * POINTS).tolist()]}


@pytest.mark.parametrize(
    "code", ['0" cm"', r"0.0\ \c\m", '#,##0 "cm";[Red]-#,##0 "cm";"-"', 'General "CM"', "0 [$cm]"]
)
def test_a_unit_in_a_number_format_is_read_as_it_is_shown(tmp_path, code):
    assert_points(read(xlsx(tmp_path, CENTIMETRES, number_format=code), select="Kite"))


def test_an_ods_cell_is_read_as_it_is_shown(tmp_path):
    assert_points(read(ods(tmp_path, CENTIMETRES, shown=" cm"), select="Kite"))
    in_thousands = '<table:number table:display-factor="1000"/>'
    assert "scales" in refusal(ods(tmp_path, CENTIMETRES, in_thousands, " km"), select="Kite")


def test_a_number_format_that_gives_no_one_length_is_refused_or_named(tmp_path):
    for code in ('0.0, "km"', '[<100]0 "cm";0 "m"'):
        assert "number format" in refusal(xlsx(tmp_path, {"Kite": BARE}, number_format=code))
    with pytest.warns(ScenarioWarning, match="number format 'px' was left out"):
        assert_points(read_slots(xlsx(tmp_path, {"Kite": BARE}, number_format='0 "px"')))
    assert_points(read(xlsx(tmp_path, {"Kite": BARE}, number_format=r"0.00_);[Red]\(0.00\)")))


def test_a_key_chooses_among_sheets(tmp_path):
    path = xlsx(tmp_path, {"Ring": BARE[:3], "Kite": BARE})
    assert "Ring, Kite" in refusal(path) and "formation.select" in refusal(path)
    assert_points(read(path, select="Kite"))
    assert "Did you mean 'Kite'" in refusal(path, select="kite")


def test_a_faulty_cell_is_named_by_sheet_and_row(tmp_path):
    path = xlsx(tmp_path, {"Kite": [*ROWS, ["tail", 1.0, "n/a", 2.0]]})
    assert "sheet 'Kite', line 9, column 3" in refusal(path)


def test_text_that_was_pasted_into_one_column(tmp_path):
    assert_points(read(xlsx(tmp_path, {"Kite": [[";".join(map(str, row))] for row in BARE]})))


@pytest.mark.parametrize(
    ("sheets", "extra", "warning"),
    [
        ({"Kite": BARE}, '<row r="6"><c r="A6"><f>A5+1</f><v/></c></row>', "A6 has an error or"),
        ({"Kite": BARE, "About": [["Unit", "mm"]]}, "", "may give a unit"),
        ({"Kite (NED)": BARE}, "", "formation.axes"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, sheets, extra, warning):
    with pytest.warns(ScenarioWarning, match=warning):
        assert_points(read_slots(xlsx(tmp_path, sheets, extra)))


def test_a_workbook_that_would_fill_the_memory_is_refused(tmp_path):
    stray = '<row r="1000000"><c r="XFD1000000"><v>1</v></c></row>'
    assert "limit of 2,000,000 cells" in refusal(xlsx(tmp_path, {"Kite": BARE}, stray))
    repeated = (
        '<table:table-row table:number-rows-repeated="{}"><table:table-cell '
        'table:number-columns-repeated="100" office:value-type="string"><text:p>'
        '<text:s text:c="100000"/></text:p></table:table-cell></table:table-row>'
    )
    assert "2,000,000 cells" in refusal(ods(tmp_path, {"Kite": BARE}, repeated.format(900_000)))
    assert "over the limit" in refusal(ods(tmp_path, {"Kite": BARE}, repeated.format(100)))
    assert "not a workbook" in refusal(save(tmp_path / "a.xlsx", "1,2\n3,4\n"))
