"""Rows that sum up the others, known by their labels and by their arithmetic."""

import re
from collections.abc import Sequence
from enum import Enum

import numpy as np

from jaxde_problems.files.headings import heading, words
from jaxde_problems.files.numbers import is_number
from jaxde_problems.files.reading import Evidence
from jaxde_problems.files.table import Row

_SUMS = (
    "total totals subtotal subtotals sum sums overall altogether all combined summe gesamt "
    "gesamtsumme zwischensumme insgesamt zusammen ergebnis gesamtergebnis totaux somme totale "
    "totali totales somma suma soma totaal som summa totalt yhteensa razem lacznie ogolem celkem "
    "soucet spolu osszesen toplam ukupno jumlah итого итог всего сумма разом всього συνολο 合计 "
    "总计 小计 合計 総計 小計 합계 총계 المجموع"
)
_MEANS = (
    "average averages avg mean mittel mittelwert durchschnitt moyenne media promedio gemiddelde "
    "keskiarvo srednia prumer atlag ortalama среднее 平均 평균"
)
_STATISTICS = "min minimum max maximum median count std stdev"
_TOTALS = {part for word in f"{_SUMS} {_MEANS}".split() for part in words(word)}
_KNOWN = _TOTALS | {*_STATISTICS.split()}
_FILLERS = "grand sub of the item items row rows place places general"


class Label(Enum):
    TOTAL = "says total or mean, and no more"
    STATISTIC = "names another statistic, but may be a person, as Max is"
    MENTION = "has such a word among others"


def label(cell: str) -> Label | None:
    parts = words(cell)
    if _KNOWN.isdisjoint(parts):
        return None
    outside = words(re.sub(r"\(.*\)", "", cell[:100]))
    others = [word for word in outside if word not in _KNOWN and word not in _FILLERS.split()]
    if not all(heading(word).meaning for word in others):
        return Label.MENTION if _KNOWN & {*parts} != {"all"} else None
    return Label.STATISTIC if _TOTALS.isdisjoint(parts) else Label.TOTAL


def summary_labels(rows: list[Row], chosen: Sequence[int]) -> dict[int, Label]:
    """By position, the rows with such a label in their first cells or just before the numbers."""
    columns = sorted({0, 1, max(min(chosen) - 1, 0), max(chosen) + 1} - {*chosen})
    found: dict[int, Label] = {}
    for position, row in enumerate(rows):
        cells = [row.cell(column) for column in (*columns, min(chosen))]
        if said := {label(cell) for cell in cells if cell and not cell.isdecimal()} - {None}:
            found[position] = next(kind for kind in Label if kind in said)
    return found


def find_summaries(
    cells: list[list[str]],
    values: np.ndarray,
    labels: dict[int, Label],
    names: list[str] | None,
    items: bool,
) -> tuple[set[int], dict[int, Evidence]]:
    """The positions of the rows that surely are summaries, and of those that may be."""
    certain, doubts = _labelled(cells, values, labels, items)
    rest = [i for i in range(len(cells)) if i not in certain]
    # Without a known label they stand at either end, a total and a mean perhaps together.
    for ends in (rest[-2:], rest[:2], rest[-1:], rest[:1]) if len(rest) > 2 else ():
        others = values[rest[: -len(ends)] if ends[-1] == rest[-1] else rest[len(ends) :]]
        sums = [i for i in ends if _agree(cells[i], values[i], [others.sum(axis=0)]).all()]
        means = [i for i in ends if _agree(cells[i], values[i], [others.mean(axis=0)]).all()]
        if len(others) < 2 or {*sums, *means} != {*ends} or (ends[1:] and not (sums and means)):
            continue
        nameless = names is not None and not any(names[i] for i in ends) and names.count("") <= 2
        if sums:
            terms = others.any(axis=1).sum() + items if nameless else _terms(others)
            significant = terms >= 3 and bool(values[sums].any())
        else:
            alone_fractional = not (others % 1).any() and any(values[ends].ravel() % 1)
            significant = (items or nameless) and alone_fractional
        if significant and (nameless or ends[1:]):
            certain |= {*ends}
        elif significant:
            doubts |= dict.fromkeys(ends, Evidence.USUAL)
        elif items or (others.any(axis=1).sum() > 2 and values[ends].any()):
            doubts = dict.fromkeys(ends, Evidence.POSSIBLE) | doubts
        break
    halves = np.isclose(2 * values[rest], values[rest].sum(axis=0), 1e-9, 0).all(axis=1)
    if halves.sum() == 1 and _terms(values[rest]) > 3:
        doubts.setdefault(rest[halves.argmax()], Evidence.POSSIBLE)
    return certain, {i: evidence for i, evidence in doubts.items() if i not in certain}


def _terms(values: np.ndarray) -> int:
    """A sum of few terms may be met by chance, as by the last corner of a rectangle."""
    return np.count_nonzero(values, axis=0).min()


def _labelled(
    cells: list[list[str]], values: np.ndarray, labels: dict[int, Label], items: bool
) -> tuple[set[int], dict[int, Evidence]]:
    certain: set[int] = set()
    doubts: dict[int, Evidence] = {}
    plain = np.delete(values, list(labels), axis=0)
    if not labels or not len(plain):
        return certain, doubts
    # With a 1 after each row, a sum of rows ends in their count.
    counted = np.column_stack([values, np.ones(len(values))])
    whole = np.append(plain.sum(axis=0), len(plain))
    largest = plain.max(axis=0)
    spread = [largest, *(f(plain, axis=0) for f in (np.min, np.median, np.std))]
    spread += [plain.std(axis=0, ddof=min(1, len(plain) - 1)), np.full(plain.shape[1], len(plain))]
    starts, ends = [0, *(i + 1 for i in labels)], [*labels, len(values)]
    runs = [counted[start:end].sum(axis=0) for start, end in zip(starts, ends, strict=True)]
    unlabelled = set(range(len(values))) - labels.keys()
    first, last = min(unlabelled), max(unlabelled)
    several = sum(said == Label.STATISTIC for said in labels.values()) > 1
    many = items or plain.any(axis=1).sum() >= 3
    above = section = np.zeros_like(whole)
    for (i, said), run, below in zip(labels.items(), runs, runs[1:], strict=False):
        above, section = above + run, section + run
        given = np.array([is_number(cell) for cell in cells[i]])
        fewest = 1 if said == Label.TOTAL and (len(labels) > 1 or i > last) else 2
        groups = [group for group in (whole, above, section, below) if group[-1] >= fewest]
        # Among the data, a mean is met by chance too easily to count for a lone label.
        means = not first < i < last or len(labels) > 2
        figures = [[group[:-1], group[:-1] / group[-1]][: 1 + means] for group in groups]
        if said == Label.STATISTIC:
            figures = [[figure] for figure in spread if i > last and (certain or several)]
        elif not many and (said == Label.MENTION or i < last):
            figures = []
        matches = [_agree(cells[i], values[i], figure) for figure in figures]
        if any((match | ~given).all() for match in matches) and (given.any() or fewest == 1):
            certain.add(i)
            section = np.zeros_like(whole)
            continue
        above, section = above + counted[i], section + counted[i]
        # A total that is out of date still stands at an end, and outweighs every item.
        large = items and not first < i < last and (values[i] > largest).all()
        if said == Label.TOTAL and (large or (items and i > last)):
            doubts[i] = Evidence.USUAL
        elif said == Label.TOTAL or large or (items and i > last and said == Label.STATISTIC):
            doubts[i] = Evidence.POSSIBLE
    return certain, doubts


def _agree(cells: list[str], values: np.ndarray, figures: list[np.ndarray]) -> np.ndarray:
    """For each cell, whether it is one of the figures, to the digits that it shows."""
    digits = [len(m[1]) if (m := re.search(r"[.,](\d+)$", cell)) else 0 for cell in cells]
    slack = 0.5001 * 10.0 ** -np.array(digits) + 1e-12 * np.abs(values)
    return (np.abs(np.array(figures) - values) <= slack).any(axis=0)
