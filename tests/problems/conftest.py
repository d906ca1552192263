import csv
import re

import jax
import numpy as np
import openpyxl
import pytest

from jaxde_problems.files import tsplib_library


@pytest.fixture(autouse=True)
def offline_and_strict(monkeypatch, tmp_path):
    """No test reaches the real mirror or the user's folders, and none broadcasts across ranks."""
    monkeypatch.setattr(tsplib_library, "MIRROR", "nowhere://")
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("JAXDE_DATA_DIR", raising=False)
    with jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def call():
    """One of a problem's functions, compiled, at a design or with `many` at a stack of them."""

    def run(problem, x, role="objective", many=False, **key):
        def one(x, args):
            return getattr(problem, role)(x, *args, **key)

        return np.asarray(jax.jit(jax.vmap(one, (0, None)) if many else one)(x, problem.args))

    return run


@pytest.fixture
def workbook(tmp_path):
    """Saves sheets, each given as rows or as CSV text. `edit` may change the book first."""

    def save(*sheets, edit=lambda book: None, corner=(1, 1)):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for number, rows in enumerate(sheets, 1):
            sheet = book.create_sheet(f"Week {number}")
            if isinstance(rows, str):
                rows = [
                    [float(c) if re.fullmatch(r"-?\d+\.?\d*", c) else c or None for c in row]
                    for row in csv.reader(rows.splitlines())
                ]
            for line, row in enumerate(rows, corner[0]):
                for column, cell in enumerate(row, corner[1]):
                    sheet.cell(line, column, cell)
        edit(book)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return save


@pytest.fixture(params=["csv", "xlsx"])
def either(request, saved, workbook):
    """Saves CSV text as it is, or as a workbook."""
    return saved if request.param == "csv" else workbook
