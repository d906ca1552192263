"""The one place where bytes become lines: size limits, gzip and encodings."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from jaxde_problems import limits
from jaxde_problems.errors import InputError, flag
from jaxde_problems.files.charsets import BYTE_ORDER_MARK, guess_code_page, unicode_encoding


@dataclass(frozen=True)
class Text:
    """The lines of a file, and how it was saved. `notes` tell what was assumed to get them."""

    path: Path
    lines: list[str]
    encoding: str = "utf-8"
    has_byte_order_mark: bool = False
    newline: str = "\n"
    notes: tuple[str, ...] = ()
    from_workbook: bool = False

    @property
    def name(self) -> str:
        return Path(self.path.name.removesuffix(".gz")).stem

    def filled_lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is neither blank nor a comment, trimmed, with its number."""
        for number, line in enumerate(self.lines, 1):
            if (trimmed := line.strip()) and not trimmed.startswith("#"):
                yield number, trimmed

    def place(self, line: int) -> str:
        return f"{'row' if self.from_workbook else 'line'} {line}"

    def error(self, line: int | None, message: str) -> InputError:
        where = self.path if line is None else f"{self.path}, {self.place(line)}"
        return InputError(f"{where}: {message}")


def read_text(path: Path) -> Text:
    return decode(path, read_bytes(path))


def decode(path: Path, data: bytes, encoding: str | None = None) -> Text:
    notes = []
    if encoding is None and (encoding := unicode_encoding(data)) is None:
        encoding = guess_code_page(data)
        notes.append(f"guessed the encoding {encoding} (if names look wrong, pass --encoding)")
    remedy = f"if it is text, pass {flag('encoding', 'NAME')}"
    try:
        content = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not {encoding}; {remedy}") from None
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not a known text encoding") from None
    if "\0" in content:
        raise InputError(f"{path} holds binary data; {remedy}")

    has_byte_order_mark = content.startswith(BYTE_ORDER_MARK)
    newline = "\r\n" if "\r\n" in content else "\n"
    # Old DOS programs end a file with Ctrl-Z.
    content = content.lstrip(BYTE_ORDER_MARK).rstrip("\x1a")
    content = content.replace("\r\n", "\n").replace("\r", "\n")
    check_lines(path, content.count("\n"))
    if not content.strip():
        raise InputError(f"{path} is empty")
    lines = content.split("\n")
    if "```" in content and (block := _fenced(path, lines)):
        lines, notes = block, [*notes, "took only what is between the ``` lines"]
    return Text(path, lines, encoding, has_byte_order_mark, newline, tuple(notes))


def _fenced(path: Path, lines: list[str]) -> list[str] | None:
    """A block copied from Markdown. Lines above it are blanked, so the rest keep their numbers."""
    fences = [n for n, line in enumerate(lines) if re.fullmatch(r"```+ ?\w*", line.strip())]
    if len(fences) > 2:
        raise InputError(f"{path}, line {fences[2] + 1}: a second block begins; keep just one")
    if len(fences) == 1 and any(map(str.strip, lines[: fences[0]])):
        fences.insert(0, -1)
    if not fences:
        return None
    start, end, *_ = *fences, len(lines)
    outside = [*lines[: max(start, 0)], *lines[end + 1 :]]
    if len(fences) == 2 and any(re.search(r"\d[,;\t|] *-?\d", line) for line in outside):
        raise InputError(f"{path}, line {end + 1}: data lies outside the ``` lines; remove them")
    return [""] * (start + 1) + lines[start + 1 : end]


def read_bytes(path: Path) -> bytes:
    """Unpacked as it arrives, so that an endless stream meets a limit early."""
    try:
        with path.open("rb") as file:
            start = file.read(2)
            if start == b"\x1f\x8b":
                data = _unpacked(path, _LimitedStream(start, file))
            else:
                data = start + file.read(limits.MAX_BYTES)
    except InputError:
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limits.MAX_BYTES:
        raise InputError(f"{path} holds more than the limit of {limits.MAX_BYTES:,} bytes")
    return data


@dataclass
class _LimitedStream:
    """A packed stream, which may not run on for long without unpacking to anything."""

    start: bytes
    file: io.BufferedReader
    allowance: int = 2**21

    def read(self, size: int) -> bytes:
        data, self.start = self.start or self.file.read(size), b""
        self.allowance -= len(data)
        if self.allowance < 0:
            raise gzip.BadGzipFile("it is mostly padding; unpack it first")
        return data


def _unpacked(path: Path, packed: _LimitedStream) -> bytes:
    content, lines = io.BytesIO(), 0
    with gzip.GzipFile(fileobj=packed, mode="rb") as file:  # type: ignore[call-overload]
        while content.tell() <= limits.MAX_BYTES and (chunk := file.read1(2**20)):
            packed.allowance += 2 * content.write(chunk)
            lines += chunk.count(b"\n")
            check_lines(path, lines)
    return content.getvalue()


def check_lines(path: Path, count: int) -> None:
    if count > limits.MAX_LINES:
        raise InputError(f"{path} has more than the limit of {limits.MAX_LINES:,} lines")
