import contextlib
import gzip
import os
import threading

import numpy as np
import pytest

from jaxde_problems import InputError, limits, load

PLACES = "name,x,y\nKöln,0,0\nZürich,1.5,2\nMálaga,1200.5,-2\n"
EXCEL = PLACES.replace(",", ";").replace(".", ",")
SAME_PLACES = {
    "clean": PLACES,
    **{code: PLACES.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(PLACES.encode(), mtime=0),
    "crlf": PLACES.replace("\n", "\r\n"),
    "cr": PLACES.replace("\n", "\r"),
    "semicolons": EXCEL,
    "thousands": "sep=;\n" + EXCEL.replace("1200", "1.200"),
    "quoted thousands": PLACES.replace("1200.5", '"1,200.5"'),
    "tabs": EXCEL.replace(";", "\t"),
    "spaces": PLACES.replace(",", "   "),
    "capitals": PLACES.replace("name,x,y", "City , X (km), Y_coord"),
    "blank rows": PLACES.replace("\n", ",,\n\n,,,,\n"),
    "title": "Visits, spring 2024\n\n# by me\n" + PLACES,
    "extra columns": "id,y,note,name,x\n7,0,,Köln,0\n8,2,a; b,Zürich,1.5\n9,-2,3,Málaga,1200.5",
}


@pytest.mark.parametrize("content", SAME_PLACES.values(), ids=SAME_PLACES)
def test_a_table_reads_the_same_however_it_was_saved(content, saved):
    problem = load(saved(content))
    assert problem.names == ("Köln", "Zürich", "Málaga")
    assert problem.coordinates.tolist() == [[0, 0], [1.5, 2], [1200.5, -2]]
    assert problem.args[0][0, 1] == 2.5


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1251", ("Москва", "Нижний Новгород", "Екатеринбург")),
        ("cp1251", ("Киров", "Сочи", "Тверь")),
        ("cp1250", ("Wrocław", "Poznań", "Elbląg")),
        ("cp1253", ("Αθήνα", "Πάτρα", "Βόλος")),
        ("cp1252", ("Besançon", "Århus", "Tank 3 m³")),
    ],
)
def test_code_pages_are_guessed_with_a_word_or_named(page, names, saved):
    path = saved("name,x,y\n" + "".join(f"{name},1,2\n" for name in names), encoding=page)
    guessed, named = load(path), load(path, encoding=page)
    assert guessed.names == named.names == names
    assert "--encoding" in guessed.reading and "encoding" not in named.reading


def test_latitude_and_longitude_give_kilometres_on_the_globe(saved):
    problem = load(saved("Lng;Lat\n0;0\n1,125;90\n180;0\n-179;0\n"))
    degrees = problem.args[0] / (6371.0088 * np.pi / 180)
    assert [degrees[0, 1], degrees[0, 2], degrees[2, 3]] == pytest.approx([90, 180, 1])
    assert problem.coordinates[1].tolist() == [1.125, 90]


@pytest.mark.parametrize(
    ("content", "options", "distance"),
    [
        ("x;y\n0;0\n0;1,250", {"decimal": ","}, 1.25),
        ("x;y\n0;0\n0;1,250", {"decimal": "."}, 1250),
        ("x:y\n0:0\n3:4", {"delimiter": ":"}, 5),
        ("x,y,z\n0,0,0\n2,3,6", {}, 7),
        ("0 0\n3 4", {"kind": "xy"}, 5),
        ("Nr;Ort;Ost;Nord\n1;a;0;0\n2;b;3;4", {"kind": "xy"}, 5),
        ("x,y,lat,lon\n0,0,1,1\n3,4,2,2", {"kind": "xy"}, 5),
        ("#,x,y\n#1,0,0\n#2,3,4", {}, 5),
        ("99,5\n5,99", {"kind": "matrix"}, 5),
    ],
)
def test_options_settle_what_is_unclear(content, options, distance, saved):
    assert load(saved(content), **options).args[0][0, 1] == distance


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x;y\n0;0\n0;1,250", {}, "line 3: '1,250' .* --decimal ,"),
        ("x;y\n0,5;0\n0;1.5", {}, "line 3: '1.5' is not a number with the decimal mark ','"),
        ("x,y\n0,0\n1,5,2,5", {}, "line 3: 4 cells, but line 1 has 2"),
        ("x,y\n0,0\n1,nan", {}, "line 3: 'nan' is not a number"),
        ("x,y\n0,0\n1", {}, "line 3: an empty cell"),
        ("x,y\n0,0\n1,1e999", {}, "line 3: '1e999' is beyond"),
        ('x,y,name\n0,0,"a\n1,1,b\n', {}, "line 2: a quotation mark"),
        ("id,x,y\n1,0,0\n1,2,2", {}, "line 3: the id '1' was already used on line 2"),
        ("x,y,X\n1,2,3", {}, "line 1: two columns"),
        ("1,2\nx,y\n3,4", {}, "line 1: data stands above"),
        ("x,y\n", {}, "line 1: no rows"),
        ("lat,lon\n0,0\n120,40", {}, "line 3: latitude 120"),
        ("1," * 30_000, {}, "line 1: .* limit of 20,100 cells"),
        (gzip.compress(b"", mtime=0) * 110_000, {}, "mostly padding"),
        ("1,2\n3,4\n5,6", {}, "line 1: found no header .* --kind"),
        ("x,y,lat,lon\n0,0,1,1", {}, "line 1: .* --kind xy"),
        ("1,5,6\n2,7,8\n3,9,4", {}, "line 1: the diagonal .* --kind matrix"),
        ("0,1,2,3\n1,0,3,4\n2,3,0,5", {}, "line 3: .* 3 rows and 4 columns"),
        (",1,2\n1,,3\n2,3,", {}, "line 1: .* names or distances"),
        ("0,1,2\n1,0,3\n2", {}, "line 3: a distance is missing"),
        ("0,1,2\n1,0,-3\n2,3,0", {}, "line 2: '-3' is negative"),
        (",a,b,c\na,0,1,2\nb,1,0,3", {}, "line 3: the column 'c' has no row"),
        (",a,b\na,0,1\nz,1,0", {}, "line 3: the row 'z' has no column"),
        ("x,y\n" + "0,0\n" * 20001, {}, "line 20002: .* limit"),
        (PLACES, {"capacity": 3}, "--capacity"),
        (PLACES, {"kind": "cities"}, "--kind"),
        (PLACES, {"decimal": ";"}, "--decimal"),
        (PLACES, {"delimiter": "ab"}, "--delimiter"),
        (PLACES, {"encoding": "klingon"}, "not a known text encoding"),
        (PLACES.encode() + b"\xff,1,1", {}, "line 5: this is not utf-8.* --encoding"),
        (gzip.compress(PLACES.encode())[:-9], {}, "damaged gzip"),
        (b"PK\x03\x04", {}, "save the table as CSV"),
        (" \n", {}, "empty"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_bad_tables_name_the_line_or_the_flag(content, options, message, saved):
    with pytest.raises(InputError, match=message):
        load(saved(content), **options)


def test_a_gzip_is_not_expanded_past_the_limit(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    with pytest.raises(InputError, match="limit of 1,000,000 bytes"):
        load(saved(gzip.compress(b"0" * 10**7) * 50))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_an_endless_gzip_is_refused_after_little_of_it(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    member, sent = gzip.compress(b"1,2\n" * 10**5), []

    def feed():
        with contextlib.suppress(BrokenPipeError), pipe.open("wb", buffering=0) as file:
            while True:
                sent.append(file.write(member))

    threading.Thread(target=feed, daemon=True).start()
    with pytest.raises(InputError, match="limit of 5,000,000 lines"):
        load(pipe)
    assert sum(sent) < 2**21
