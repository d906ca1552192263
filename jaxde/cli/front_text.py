"""What `jaxde run` prints of a front."""

import statistics

import numpy as np

from jaxde import Front
from jaxde.cli.result_text import aligned, closing_rows, job_heading
from jaxde.study import Study, Table
from jaxde.study.fronts import point_records, spaced
from jaxde.study.text import number

_MOST_POINTS, _MOST_COLUMNS = 9, 8


def front_text(front: Front) -> str:
    study = Study(front)
    ((names, sample),) = study._cells()
    rows = [row for row in front._summary() if row[0] not in ("runs", "evaluations", "status")]
    if volumes := sample.values.tolist():
        text = number(statistics.median(volumes))
        if len(volumes) > 1:
            text += f" (median), from {number(min(volumes))} to {number(max(volumes))}"
        reference = ", ".join(map(number, study.references[names["problem"]]))
        rows += [("hypervolume", text), ("reference", reference)]
    rows += closing_rows(front, sample)
    lines = [job_heading(names, f"{len(front.names)} objectives", sample), *aligned(rows)]
    if records := point_records(front.merged()):
        headings = [name for name in records[0] if name != "run"]
        headings = headings if len(headings) <= _MOST_COLUMNS else headings[: len(front.names)]
        picked = spaced(np.arange(len(records)), _MOST_POINTS)
        shown = [{name: records[n][name] for name in headings} for n in picked]
        note = "--json or --export FILE.csv gives all the points, with their designs."
        lines += ["", repr(Table("Along the front", shown, [note]))]
    return "\n".join(lines)
