"""Tables as people save them give the clean file's points, or a message with the cause."""

import codecs

import numpy as np
import pytest
from formats_samples import NAMES, NED, POINTS, assert_points, labelled, read, refusal, save, table

from bulletswarm.errors import ScenarioWarning
from bulletswarm.formats.read.readers import read_slots

CLEAN = table("x,y,z")
BARE = table(None)
ROWS = labelled(NAMES)
NAMED = table("name,x,y,z", ROWS)
SEMICOLONS = table("x,y,z", separator=";").replace(".", ",")
BODY = BARE.splitlines()

IN_CENTIMETRES = [[f"{100 * x:g} cm" if x else "0" for x in row] for row in POINTS]
SPELLINGS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-8 mark without a header": BARE.encode("utf-8-sig"),
    "two marks": codecs.BOM_UTF8 + CLEAN.encode("utf-8-sig"),
    "excel unicode text": table("x,y,z", separator="\t").replace("\n", "\r\n").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2).replace("0\n", "0\r", 1),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "tabs": table("x,y,z", separator="\t"),
    "spaces": table("x,y,z", separator="   "),
    "spaces after commas": table("x,y,z", separator=", "),
    "bars": table("x,y,z", separator="|"),
    "markdown": "| x | y | z |\n|---|---|---|\n"
    + "".join(f"| {row.replace(',', ' | ')} |\n" for row in BODY),
    "semicolons": table("x,y,z", separator=";"),
    "semicolons and decimal commas": SEMICOLONS,
    "decimal commas without a header": SEMICOLONS.partition("\n")[2],
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "spaces and decimal commas": SEMICOLONS.replace(";", " "),
    "quoted decimal commas": '"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "My formation\n" + CLEAN,
    "title with numbers": "Show 3, version 2, 2026-05-01\n\n" + CLEAN,
    "padded title": "My formation;;\n;;\n" + SEMICOLONS,
    "title without a header": "My formation\n" + BARE,
    "comments": "# made by hand\n" + CLEAN + "% the end\n",
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n"),
    "rows of separators": CLEAN.replace("\n", "\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators on rows only": "x,y,z\n" + BARE.replace("\n", ",,\n"),
    "trailing separators without a header": BARE.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "upper case": table("X,Y,Z"),
    "padded header": table(" x , Y , z "),
    "other order": table("z,x,y", POINTS[:, [2, 0, 1]]),
    "longer names": table("pos_x,PosY,Z coordinate"),
    "north east down": table("north,east,down", NED),
    "their initials": table("N,E,D", NED),
    "offsets": table("id,offset_x,offset_y,offset_z", labelled(range(5))),
    "differences with units": table("dx_mm,dy_mm,dz_mm", 1000 * POINTS),
    "the frame in the names": table("x_ned,y_ned,z_ned", NED),
    "the frame in a column": table("frame,x,y,z", labelled(["NED"] * 5, NED)),
    "3 × N with plural labels": table(None, labelled(["xs", "ys", "zs"], POINTS.T)),
    "no header": BARE,
    "savetxt header": "# x y z\n" + table(None, separator=" "),
    "savetxt header in another order": "# z,x,y\n" + table(None, POINTS[:, [2, 0, 1]]),
    "matlab header": table("Var1,Var2,Var3"),
    "centimetres": table("x [cm],y [cm],z [cm]", POINTS * 100),
    "millimetres": table("X (mm),Y (mm),Z (mm)", POINTS * 1000),
    "unit suffixes": table("x_cm,y_mm,z_m", POINTS * [100, 1000, 1]),
    "unit after a slash": table("x/cm,y/cm,z/cm", POINTS * 100),
    "feet": table("x in ft,y in ft,z in ft", POINTS / 0.3048),
    "units between spaces": table("x [cm],y [cm],z [cm]", POINTS * 100, " "),
    "units and spaces after commas": table(
        "name,x [cm],y [cm],z [cm]", labelled(NAMES, (POINTS * 100).astype(int)), ", "
    ),
    "units in the cells": table("x,y,z", IN_CENTIMETRES),
    "units in the cells and no header": table(None, IN_CENTIMETRES),
    "units in the cells and the title": "All in cm\n" + table("x,y,z", IN_CENTIMETRES, ";"),
    "a cell's unit under another": table("x [m],y [m],down [m]", POINTS * [1, 1, -1]).replace(
        "-1.75", "-1750MM"
    ),
    "row of units": "x,y,z\n" + table("cm,cm,cm", POINTS * 100),
    "id column": table("id,x,y,z", labelled([3, 9, 4, 12, 7])),
    "id column without a header": table(None, labelled(range(1, 6))),
    "name column": NAMED,
    "name column without a header": table(None, labelled(NAMES)),
    "name column last": table("x,y,z,name", [[*row[1:], row[0]] for row in labelled(NAMES)]),
    "pandas index": table(",x,y,z", labelled(range(5))),
    "pandas without column names": table(",0,1,2", labelled(range(5))),
    "an index beside the names": table("id,name,x,y,z", [[k, *row] for k, row in enumerate(ROWS)]),
    "an empty column": table("x,y,z,notes"),
    "3 × N": table(None, POINTS.T),
    "3 × N with labels": table(None, labelled("zxy", POINTS.T[[2, 0, 1]])),
    "3 × N with units": table(None, labelled(["x [cm]", "y [cm]", "z [cm]"], 100 * POINTS.T)),
    "exponents": table(None, [[f"{value:.18e}" for value in row] for row in POINTS], " "),
    "typeset minus": CLEAN.replace("-", "−"),
    "no-break spaces": CLEAN.replace(",", ",\u00a0"),
}

REFUSED = {
    "empty": ("", "no row holds a point"),
    "only a header": ("x,y,z\n", "no row holds a point"),
    "duplicate": (CLEAN + BODY[1], "line 7: the point (1.25, -0.5, 1) is a duplicate of line 3"),
    "nan": (CLEAN + "1,nan,2", "line 7: the point (1, nan, 2) has a coordinate that is NaN"),
    "empty cell": (CLEAN + "1,,2", "line 7, column 2: an empty cell"),
    "spreadsheet error": (CLEAN + "#REF!,1,2", "line 7, column 1: '#REF!' is not a number"),
    "letter for a digit": (CLEAN + "1,2,1O", "line 7, column 3: '1O' is not a number"),
    "short row": (BARE + "7,8", "line 6: this row has 2 cells"),
    "damaged first row": ("1.5,2.O,3.O\n" + BARE, "line 1"),
    "decimal commas between commas": (SEMICOLONS.replace(";", ","), "Decimal commas need"),
    "the same without a header": (BARE.replace(".", ","), "Decimal commas need"),
    "both decimal marks": ("x;y\n1,5;2\n2.5;3\n", "different decimal marks"),
    "decimal or thousands": ("x;y\n1.250;750\n0;500\n", "'1.250' is ambiguous"),
    "id or x": (table(None, labelled(range(1, 6), POINTS[:, :2])), "whether it is an id or x"),
    "four columns": (table(None, np.insert(POINTS, 3, 0.5, axis=1)), "which of the 4 columns"),
    "unknown unit": (table("x [px],y [px],z [px]"), "not a known length"),
    "unit on one axis": (table("x [cm],y,z"), "'y' has no unit"),
    "unit in one cell": (CLEAN + "1,2,150 cm", "line 2: '1.5' has no unit, but other cells do"),
    "unit in the title": ("All in cm\n" + CLEAN, "line 1: this line mentions cm"),
    "unit in a column": (table("x,y,z,unit", [[*row, "mm"] for row in POINTS]), "unit 'mm'"),
    "degrees": (table("lat,lon,alt"), "not degrees"),
    "two families": (
        table("start_x,start_y,goal_x,goal_y", np.c_[POINTS, NED[:, 2]]),
        "could each hold",
    ),
    "x twice": (table("x,y,X"), "columns 1 and 3 are both x"),
    "trajectory": (table("t,x,y,z", labelled(range(5))), "this is a trajectory"),
    "polynomials": ("duration,x^0,x^1,y^0,y^1\n1,0,1,0,0\n1,1,0,0,1", "Crazyswarm trajectory"),
    "totals": (NAMED + "Total,2.25,5,9.25\n", "row of totals"),
    "two tables": (CLEAN + "\n" + CLEAN, "line 8"),
    "open quote": (CLEAN + '"1,2,3\n', "quotation marks"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_gives_the_clean_points(tmp_path, spelling):
    assert_points(read(save(tmp_path / "slots.csv", SPELLINGS[spelling])))


@pytest.mark.parametrize("fault", REFUSED)
def test_doubtful_table_is_refused_with_the_cause(tmp_path, fault):
    content, cause = REFUSED[fault]
    assert cause in refusal(save(tmp_path / "slots.csv", content))


@pytest.mark.parametrize("name", ["a.txt", "A.CSV", "no-suffix"])
def test_any_other_suffix_is_a_table(tmp_path, name):
    assert_points(read(save(tmp_path / name, SPELLINGS["tabs"])))


@pytest.mark.parametrize("header", ["x,y", None])
def test_two_columns_are_a_2d_shape(tmp_path, header):
    assert_points(read(save(tmp_path / "a.csv", table(header, POINTS[:, :2]))), POINTS[:, :2])


def test_ids_that_were_saved_as_decimals_are_whole_again(tmp_path):
    assert read(save(tmp_path / "a.csv", "id,x,y\n4.0,0,0\n11.0,1,0\n")).names == ["4", "11"]


@pytest.mark.parametrize("header", ["Name,x,y,z,Red,Green,Blue", None])
def test_skybrush_formation_keeps_names_and_colours(tmp_path, header):
    colors = np.array([[255, 0, 0], [0, 255, 0], [0, 0, 255], [51, 102, 153], [0, 0, 0]])
    slots = read(save(tmp_path / "a.csv", table(header, labelled(NAMES, np.c_[POINTS, colors]))))
    assert_points(slots)
    assert slots.names == NAMES
    np.testing.assert_allclose(slots.colors, colors / 255)


def test_colours_by_code_or_name_and_white_without(tmp_path):
    slots = read(save(tmp_path / "a.csv", "x,y,colour\n0,0,#ff0033\n1,0,Blue\n0,1,\n"))
    np.testing.assert_allclose(slots.colors, [[1, 0, 0.2], [0, 0, 1], [1, 1, 1]])


def test_a_bad_colour_costs_only_the_colours(tmp_path):
    with pytest.warns(ScenarioWarning, match="'rot' is not a colour"):
        slots = read_slots(save(tmp_path / "a.csv", "x,y,colour\n0,0,rot\n1,0,blue\n"))
    assert slots.colors is None


def test_thousands_separators_are_read_where_they_are_certain(tmp_path):
    path = save(tmp_path / "a.csv", "x [mm];y [mm]\n1.250,5;750\n2.000;0,5\n")
    assert_points(read(path), np.array([[1.2505, 0.75], [2, 0.0005]]))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (NAMED + "#6,7,7,1\n#ff0000,8,8,1\n# 9,9,9,1\n", "line 7, line 8, line 9: skipped"),
        ("lead,7,7,1\n" + NAMED, "line 1: skipped as a title"),
        ("# Frame: NED\n" + CLEAN, "line 1 'Frame: NED' was left out.*formation.axes"),
        ("Saved with Y up\n" + CLEAN, "Y up' was left out"),
        ("# units: in\n" + CLEAN, "may give a unit"),
        (table("x,y,z,unit", [[*row, "px"] for row in POINTS]), "'px' is not a known length"),
        (table("wp_x,wp_y,wp_z"), "were read as positions"),
    ],
    ids=range(7),
)
def test_what_looks_like_a_point_a_frame_or_a_unit_is_named(tmp_path, text, warning):
    with pytest.warns(ScenarioWarning, match=warning):
        assert_points(read_slots(save(tmp_path / "a.csv", text)))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (table("x,battery,y,z", np.insert(POINTS, 1, 3.7, axis=1)), "column 'battery' was left"),
        (table("dx,dy,x,y,z", np.c_[NED[:, :2], POINTS]), "columns 'dx', 'dy' were left out"),
        (table("x,y,z,c,d,e,f,h,i,j", np.c_[POINTS, np.ones((5, 7))]), "'f', 'h' and 2 more were"),
        (table(None, [[*row, "spare"] for row in ROWS]), "column 5 was left out"),
        (table("x [m],y [m],z [m],unit", [[*row, "mm"] for row in POINTS]), "'unit' was left out"),
    ],
    ids=range(5),
)
def test_unused_columns_are_named_in_one_warning(tmp_path, text, warning):
    with pytest.warns(ScenarioWarning, match=warning) as caught:
        assert_points(read_slots(save(tmp_path / "a.csv", text)))
    assert len(caught) == 1


def test_a_column_beside_x_and_y_may_be_the_height(tmp_path):
    with pytest.warns(ScenarioWarning, match="'Höhe' was left out.*has to be named z"):
        read_slots(save(tmp_path / "a.csv", table("x,y,Höhe")))
