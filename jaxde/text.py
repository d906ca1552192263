"""Text from users and files, made safe to show. It imports nothing, so the command can use it."""


def printable(text: object) -> str:
    """One line, with control characters spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def without_formula(cell: str) -> str:
    """The cell, with an apostrophe before it if a spreadsheet might run it."""
    risky = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + cell if risky else cell
