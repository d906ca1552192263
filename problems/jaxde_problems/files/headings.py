"""What the heading of a column says that it holds."""

import re
import unicodedata
from typing import NamedTuple

# These count as a whole heading, and an earlier one wins over a later one.
_NAMES = {
    "x": "x xcoord xcoordinate easting",
    "y": "y ycoord ycoordinate northing",
    "z": "z zcoord zcoordinate",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
    "profit": "profit profits value values",
    "weight": "weight weights mass",
    "name": "name place label stop location city town item",
    "id": "id",
}
# These, and the names above, also count as one word of a heading. They are without accents.
_SYNONYMS = {
    "x": "east ost rechtswert xpos posx",
    "y": "north nord hochwert ypos posy",
    "z": "zpos posz",
    "latitude": "latitud latitudine breite breitengrad breedtegraad szerokosc широта 纬度 緯度",
    "longitude": "longitud longitudine lange laenge langengrad laengengrad lengtegraad dlugosc "
    "долгота 经度 経度",
    "profit": "price prices worth benefit utility gain revenue reward payoff score val wert preis "
    "nutzen gewinn valeur prix valor precio preco valore prezzo waarde prijs wartosc cena цена "
    "ценность стоимость 价值",
    "weight": "wt wgt kg kilos grams lb lbs size volume cost costs gewicht masse poids peso waga "
    "vikt вес масса 重量",
}
_RANKS = {name: (m, rank) for m in _NAMES for rank, name in enumerate(_NAMES[m].split())}
_WORDS = {word: m for m in _SYNONYMS for word in f"{_NAMES[m]} {_SYNONYMS[m]}".split()}
_UNITS = {"kg", "kilos", "grams", "lb", "lbs"}
_HINTS = {
    "latitude": "lat|nor[dt]|^n$",
    "longitude": "lon|lng|east|^e$|^ost",
    "profit": "prof|val|pric|wert|preis|^[pv]$",
    "weight": "weig|wei?ght|mass|gewicht|^w$",
}
LOOSE = 10
"""The rank of a synonym, or of a name among other words."""


class Heading(NamedTuple):
    """`rest` is what else it says, such as the pickup of pickup_lat. A lower `rank` wins."""

    meaning: str | None = None
    rank: int = LOOSE
    rest: str = ""


def heading(cell: str) -> Heading:
    cell = unicodedata.normalize("NFKC", cell[:100])
    bare = re.sub(r"(?i)\(.*\)|\[.*\]|[ _](kg|g|km|m|deg)$", "", cell)
    if (whole := re.sub(r"[\W_]", "", bare.casefold())) in _RANKS:
        return Heading(*_RANKS[whole])
    if whole in _WORDS:
        return Heading(_WORDS[whole])
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", cell))
    is_rate = "per" in parts or "/" in bare
    if is_rate and len({_WORDS[word] for word in parts if word in _WORDS}) > 1:
        return Heading()
    known = [word for word in parts if word in _WORDS]
    known = [word for word in known if word in _RANKS] or known
    meanings = {_WORDS[word] for word in [w for w in known if w not in _UNITS] or known}
    if len(meanings) == 1:
        return Heading(meanings.pop(), rest=" ".join(word for word in parts if word not in known))
    if not meanings and (glued := re.fullmatch("(.*)(latitude|longitude|lat|lon|lng)", whole)):
        return Heading(_WORDS[glued[2]], LOOSE + 1, glued[1])
    return Heading("name" if "name" in parts else None)


def support(cell: str, meaning: str) -> int:
    """How well a heading suits a meaning, from 0. Even a part of a word or an initial counts."""
    if (said := heading(cell)).meaning == meaning:
        return 2 * LOOSE - said.rank
    return int(meaning in _HINTS and bool(re.search(_HINTS[meaning], cell[:100].casefold())))


def words(cell: str) -> list[str]:
    """In lower case and without accents."""
    letters = unicodedata.normalize("NFD", cell[:100].casefold().replace("ł", "l"))
    return re.findall(r"[^\W\d_]+|\d+", re.sub("[\u0300-\u036f]", "", letters))
