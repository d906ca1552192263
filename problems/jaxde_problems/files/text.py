"""The one place where bytes become lines: size limits, gzip and encodings."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import charset_normalizer

from jaxde_problems import limits
from jaxde_problems.errors import InputError, flag

# UTF-32 comes first, as one of its marks starts with a mark of UTF-16.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
BYTE_ORDER_MARK = "\ufeff"
_SPREADSHEET_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Text:
    """The lines of a file, and how it was saved."""

    path: Path
    lines: list[str]
    encoding: str
    marked: bool
    newline: str

    @property
    def name(self) -> str:
        return Path(self.path.name.removesuffix(".gz")).stem

    def filled_lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is neither blank nor a comment, trimmed, with its number."""
        for number, line in enumerate(self.lines, 1):
            if (trimmed := line.strip()) and not trimmed.startswith("#"):
                yield number, trimmed

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(f"{self.path}{'' if line is None else f', line {line}'}: {message}")


def read_text(path: Path, encoding: str | None = None) -> Text:
    data = read_bytes(path)
    if data.startswith(_SPREADSHEET_SIGNATURES):
        raise InputError(f"{path} is a workbook or a zip archive; save the table as CSV")
    encoding = _detect_encoding(data) if encoding is None else encoding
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

    marked = content.startswith(BYTE_ORDER_MARK)
    newline = "\r\n" if "\r\n" in content else "\n"
    # Old DOS programs end a file with Ctrl-Z.
    content = content.lstrip(BYTE_ORDER_MARK).rstrip("\x1a")
    content = content.replace("\r\n", "\n").replace("\r", "\n")
    if content.count("\n") > limits.MAX_LINES:
        raise InputError(f"{path} has more than the limit of {limits.MAX_LINES:,} lines")
    if not content.strip():
        raise InputError(f"{path} is empty")
    return Text(path, content.split("\n"), encoding, marked, newline)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limits.MAX_BYTES + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= limits.MAX_BYTES:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.MAX_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limits.MAX_BYTES:
        raise InputError(f"{path} holds more than the limit of {limits.MAX_BYTES:,} bytes")
    return data


def _detect_encoding(data: bytes) -> str:
    for encoding in _UNICODE:
        if data.startswith(BYTE_ORDER_MARK.encode(encoding)):
            return encoding
    if b"\0" in data:
        wide = [encoding for encoding in _UNICODE if encoding != "utf-8"]
        match = charset_normalizer.from_bytes(data[:4096], cp_isolation=wide).best()
        return codecs.lookup(match.encoding).name if match else "utf-8"
    # Text that is mostly valid UTF-8 is damaged, not in a code page, and gets its error later.
    valid = data.decode(errors="ignore")
    stray_bytes = len(data) - len(valid.encode())
    beyond_ascii = len(valid) - len(valid.encode("ascii", "ignore"))
    return "utf-8" if stray_bytes <= beyond_ascii else _guess_code_page(data)


def _guess_code_page(data: bytes) -> str:
    """A wrong guess can garble names but no number, since these all extend ASCII."""
    sample = b"\n".join(line for line in io.BytesIO(data) if not line.isascii())[: 2**16]
    # A few names fit many code pages. Windows' Western one is by far the most common.
    for candidates in (["cp1252"], None):
        for match in charset_normalizer.from_bytes(sample, cp_isolation=candidates):
            if bytes(range(32, 127)).decode(match.encoding, "replace").isascii():
                return match.encoding
    return "latin-1"
