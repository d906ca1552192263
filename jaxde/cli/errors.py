"""Any failure as one line."""

import traceback

from jaxde.text import printable

_LONGEST = 600


def one_line(error: BaseException) -> str:
    if hasattr(error, "format_message"):  # A usage error, whose class depends on typer's version.
        text = error.format_message()
    elif (place := _place_in_script(error)) is not None:
        text = f"{place}: {type(error).__name__}: {error}"
    elif isinstance(error, OSError) and error.filename:
        text = f"{error.filename}: {error.strerror}"
    elif isinstance(error, ValueError | TypeError | OSError | MemoryError) and str(error):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    notes = (note.removeprefix("jaxde: ") for note in getattr(error, "__notes__", ()))
    text += "".join(f"; {note}" for note in notes if " failed for x = " in note)
    text = printable(" ".join(text.split()))
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "..."


def _place_in_script(error: BaseException) -> str | None:
    """Where in the user's `file.py` the error arose, if it did."""
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") == "<run_path>"
    ]
    return places[-1] if places else None
