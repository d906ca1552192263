import datetime
import io
import zipfile

import openpyxl
import pytest

from jaxde_problems import InputError, limits, load, write_tour

STOPS = "name,x,y\nA,0,0\nB,1.125,2\nC,4,-3"
POINTS = [[0, 0], [1.125, 2], [4, -3]]
SHEET = "xl/worksheets/sheet1.xml"


def zipped(parts):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return content.getvalue()


def patched(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[SHEET]
    path.write_bytes(zipped(parts | {SHEET: parts[SHEET].replace(old, new)}))
    return path


def test_numbers_are_exact_beside_text_with_a_decimal_comma(workbook):
    problem = load(workbook([["x", "y"], [1.125, "2,5"], [1e-7, 3]], corner=(4, 2)))
    assert problem.coordinates.tolist() == [[1.125, 2.5], [1e-7, 3]]
    assert load(workbook(STOPS)).reading == "3 places from columns x and y"


def test_pasted_lines_and_benchmark_layouts_are_read(workbook):
    assert load(workbook([[line] for line in STOPS.split()])).coordinates.tolist() == POINTS
    assert load(workbook("2\n0,10,5\n1,40,4\n9")).args[0].profits.tolist() == [10, 40]
    assert load(workbook("#,x,y\n1,2\n3,4")).coordinates.tolist() == [[1, 2], [3, 4]]


def test_a_sheet_is_chosen_only_among_several_with_data(workbook):
    assert load(workbook("Read me", STOPS, "")).reading.endswith("sheet 'Week 2'")
    path = workbook("x,y\n1,2", STOPS)
    with pytest.raises(InputError, match=r"2 sheets .* --sheet .* 'Week 1', 'Week 2'"):
        load(path)
    with pytest.raises(InputError, match="no sheet '3'"):
        load(path, sheet=3)
    assert load(path, sheet="week 2").names == load(path, sheet=2).names == ("A", "B", "C")


def test_hidden_rows_are_read_with_a_word(workbook):
    path = workbook(STOPS, edit=lambda book: book.active.row_dimensions.group(3, hidden=True))
    assert load(path).reading == "3 places from columns x and y; with 1 hidden row"


def test_a_formula_counts_by_its_saved_value(workbook):
    path = workbook(STOPS.replace("C,4", "C,=2+2"))
    with pytest.raises(InputError, match=r"row 4: the formula '=2\+2' has no saved value"):
        load(path)
    empty = b"</f><v />" if b"</f><v />" in zipfile.ZipFile(path).read(SHEET) else b"</f><v></v>"
    with pytest.raises(InputError, match="no saved value"):
        load(patched(path, empty, b"</f><v>0</v>"))
    assert load(patched(path, b"</f><v>0", b"</f><v>4")).coordinates.tolist() == POINTS


def test_dates_and_merged_numbers_are_refused(workbook):
    with pytest.raises(InputError, match=r"row 2: '2024-05-01.* a date"):
        load(workbook([["x", "y"], [datetime.date(2024, 5, 1), 2]]))
    with pytest.raises(InputError, match=r"row 3: .*merged cells B3:B4"):
        load(workbook(STOPS, edit=lambda book: book.active.merge_cells("B3:B4")))


def test_declared_ranges_cost_nothing(workbook):
    path = workbook("Title\n" + STOPS, edit=lambda book: book.active.merge_cells("A1:C1"))
    patched(path, b'ref="A1:C5"', b'ref="A1:XFD1048576"')
    patched(path, b'ref="A1:C1"', b'ref="E1:XFD1048576"')
    assert load(path).coordinates.tolist() == POINTS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"</sheetData>", b"", "damaged workbook"),
        (b'<row r="4"', b'<row r="999999999"', "limit of 5,000,000 lines"),
        (b"<sheetData>", b"<sheetData>" + b" " * 2**23, "100 times its size"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "damaged workbook"),
    ],
    ids=["cut", "far", "packed", "entities"],
)
def test_damaged_and_inflated_sheets_are_refused(old, new, message, workbook):
    with pytest.raises(InputError, match=message):
        load(patched(workbook(STOPS), old, new))


def test_a_workbook_is_not_unpacked_past_the_limit(workbook, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to more than the limit of 10,000 bytes"):
        load(workbook(STOPS))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0" + bytes(40), r"old \.xls"),
        (zipped({"content.xml": ""}), "OpenDocument"),
        (zipped({"stops.csv": STOPS}), "no workbook"),
    ],
    ids=["xls", "ods", "zip"],
)
def test_other_containers_are_named(content, message, saved):
    with pytest.raises(InputError, match=message):
        load(saved(content))


def test_a_tour_is_written_as_csv_or_as_a_workbook(workbook, tmp_path):
    problem = load(workbook(STOPS.replace("B", "+B")))
    write_tour(tmp_path / "tour.csv", problem, [0, 2, 1])
    assert (tmp_path / "tour.csv").read_text() == "name,x,y\nA,0,0\nC,4,-3\n'+B,1.125,2\n"
    write_tour(tmp_path / "tour.xlsx", problem, [0, 2, 1])
    rows = list(openpyxl.load_workbook(tmp_path / "tour.xlsx").active.values)
    assert rows == [("name", "x", "y"), ("A", 0, 0), ("C", 4, -3), ("+B", 1.125, 2)]
