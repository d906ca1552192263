"""Which encoding some bytes are in."""

import codecs
import io
import re
import unicodedata

import charset_normalizer

BYTE_ORDER_MARK = "\ufeff"
# UTF-32 comes first, as one of its marks starts with a mark of UTF-16.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_WINDOWS = ("cp1252", "cp1250", "cp1251", "cp1253")
_SYMBOL_IN_WORD = re.compile(r"[£¥³¹¼¾¯][^\W\d]|[^\W\d]{2}[£¥³¹¼¾¯¿]")


def unicode_encoding(data: bytes) -> str | None:
    """None if the bytes are in a code page."""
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
    return "utf-8" if stray_bytes <= beyond_ascii else None


def guess_code_page(data: bytes) -> str:
    """A wrong guess can garble names but no number, since these all extend ASCII."""
    sample = b"\n".join(line for line in io.BytesIO(data) if not line.isascii())[: 2**16]
    # A few names are too little for statistics, so the spelling of the result is checked too.
    likeliest = _by_statistics(sample)
    rare = likeliest.startswith(("mac", "ptcp", "kz"))
    pages = (*_WINDOWS, likeliest) if rare else (likeliest, *_WINDOWS)
    return next((page for page in pages if _spells_words(sample, page)), likeliest)


def _by_statistics(sample: bytes) -> str:
    # Windows' Western code page is by far the most common.
    for candidates in (["cp1252"], None):
        for match in charset_normalizer.from_bytes(sample, cp_isolation=candidates):
            if bytes(range(32, 127)).decode(match.encoding, "replace").isascii():
                return match.encoding
    return "latin-1"


def _spells_words(sample: bytes, page: str) -> bool:
    text = sample.decode(page, "replace")
    if "\ufffd" in text[:-1] or _SYMBOL_IN_WORD.search(text):
        return False
    for word in set(re.findall(r"[^\W\d_]{3,}", text)):
        foreign = [letter for letter in word if not letter.isascii()]
        if not foreign:
            continue
        script = unicodedata.name(foreign[0], "").partition(" ")[0]
        if script == "LATIN" and len(foreign) == len(word) > 3:
            return False
        if script in ("CYRILLIC", "GREEK") and len(foreign) < len(word):
            return False
        if any(map(str.isupper, foreign[1:])) and not word.isupper():
            return False
    return True
