"""`jaxde list`."""

from typing import Annotated

import typer

from jaxde.cli.algorithms import DESCRIPTIONS, own_settings


def list_names(
    word: Annotated[str, typer.Argument(help="Show only entries that contain this.")] = "",
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show the problems and algorithms that have names."""
    from jaxde.study import Table
    from jaxde.study.text import strict_json
    from jaxde_problems import catalogue

    def wanted(*texts: str) -> bool:
        return any(word.lower() in text.lower() for text in texts)

    problems = [e._asdict() for e in catalogue() if wanted(e.name, e.group, e.description)]
    algorithms = [
        {"name": name, "description": description, "settings": own_settings(name)}
        for name, description in DESCRIPTIONS.items()
        if wanted(name, description, "algorithms")
    ]
    if not (problems or algorithms):
        raise ValueError(f"no problem or algorithm matches {word!r}")
    if json:
        print(strict_json({"problems": problems, "algorithms": algorithms}))
        return

    # TSPLIB has more instances than all other groups together.
    folded = [] if word else [entry["name"] for entry in problems if entry["group"] == "tsplib"]
    columns = ("name", "variables", "optimum", "description")
    rows = [{c: entry[c] for c in columns} for entry in problems if entry["name"] not in folded]
    tables = [
        Table("Problems", rows),
        Table("TSPLIB (details: jaxde list tsplib)", [], [" ".join(folded)] * bool(folded)),
        Table("Algorithms", [a | {"settings": " ".join(a["settings"])} for a in algorithms]),
    ]
    print("\n\n".join(repr(table) for table in tables if table.records or table.notes))
