"""Run the examples of some pages of the docs, and keep the pictures that the docs show."""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def examples(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text("utf-8"))


def run(page):
    """From top to bottom, in the present folder. Returns the names that they define."""
    names = {"__name__": "example"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), names)
    return names


def main():
    for page in [Path(path).resolve() for path in sys.argv[1:]] or DOCS.glob("examples/*.md"):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run(page)
            for picture in re.findall(r"\]\(\.\./images/(.+?)\)", page.read_text("utf-8")):
                shutil.copy(picture, DOCS / "images")


if __name__ == "__main__":
    main()
