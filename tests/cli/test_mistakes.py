import socket
from pathlib import Path

import pytest

PLACES = "x,y\n0,0\n0,1\n1,1\n1,0\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("walk", "No such command"),
        ("run", "Missing argument"),
        ("run sphere --runs many", "--runs"),
        ("run sphere --runs 0", "--runs"),
        ("run sphere --colour", "--colour"),
        ("run spere", "did you mean sphere"),
        ("run sphere --capacity 3", "--capacity"),
        ("run sphere -a lshad", "did you mean lshade"),
        ("run sphere -a jso --f 0.5", "jso has no setting 'f'"),
        ("run sphere -a de:f", "key=value"),
        ("run sphere -a de:f=big", "f must be a number"),
        ("run sphere -a de:f=1 --f 1", "given twice"),
        ("run sphere -a de --cr 7", "cr must be from 0 to 1"),
        ("run sphere --tour best.tour", "--tour needs a problem about one tour"),
        ("run sphere --export out.xlsx", ".csv"),
        ("run sphere --save nowhere/r.npz", "folder does not exist"),
        ("run sphere --save .", "needs a file"),
        ("run sphere --save r.npz --checkpoint ./r.npz", "would both write"),
        ("run sphere --checkpoint places.csv", "not a jaxde checkpoint"),
        ("run places.csv --tour ./places.csv", "would overwrite the input"),
        ("run places.csv --export link.csv", "would overwrite the input"),
        ("run bad.py:x --save bad.py", "would overwrite the input"),
        ("run kroA100 --data-dir . --tour kroA100.tsp", "would overwrite the input"),
        ("run bad.py:x", "bad.py, line 2: ZeroDivisionError"),
        ("run sphere --processes 2", "must be given together"),
        ("run sphere --coordinator 127.0.0.1 --processes 2 --process-id 0", "HOST:PORT"),
        ("run sphere --coordinator 127.0.0.1:1 --processes 2 --process-id 2", "below 2"),
        ("compare sphere", "--algorithm"),
        ("compare sphere -a de -a DE", "de is given twice"),
        ("compare sphere sphere -a de", "sphere is given twice"),
        ("compare sphere kp1 -a de --target 1", "once for each"),
        ("compare sphere -a de --checkpoint places.csv", "is a folder"),
        ("report missing.npz", "missing.npz: No such file"),
        ("report places.csv", "not a jaxde result or study"),
        ("list nonesuch", "nonesuch"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(command, line, cause):
    files = {"places.csv": PLACES, "kroA100.tsp": "kept", "bad.py": "\n1 / 0\n"}
    for name, content in files.items():
        Path(name).write_text(content)
    Path("link.csv").hardlink_to("places.csv")
    status, out, err = command(line)
    assert status in (1, 2) and out == ""
    assert err.startswith("jaxde: ") and err.count("\n") == 1 and cause in err
    assert {p.name: p.read_text() for p in Path().iterdir()} == files | {"link.csv": PLACES}


@pytest.mark.parametrize(
    ("name", "cause"), [("mistyped", "line 13: KeyError: 'colour'"), ("quitting", "SystemExit")]
)
def test_an_error_in_an_objective_names_its_line(command, model, name, cause):
    status, out, err = command("run", [f"{model}:{name}"], "--json")
    (line,) = err.removeprefix("loading the model\n").splitlines()
    assert (status, out) == (1, "") and "model.py, line" in line and cause in line


def test_the_traceback_is_there_on_request(command, model, monkeypatch):
    monkeypatch.setenv("JAXDE_TRACEBACK", "1")
    with pytest.raises(KeyError, match="colour"):
        command("run", [f"{model}:mistyped"])


def test_a_port_in_use_is_named(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = command(f"run sphere --coordinator 127.0.0.1:{port} --processes 2 --process-id 0")
    assert outcome.status == 1 and f"cannot use port {port}" in outcome.err
