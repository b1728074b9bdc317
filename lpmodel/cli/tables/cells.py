"""The text of one cell: what is noise in it, and what marks it as missing."""

import re
import unicodedata
from datetime import datetime

# Text files hold only text; workbooks and Parquet files also hold numbers and dates.
Cell = str | float | datetime

_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!")
MISSING = frozenset({"", ".", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "\\n", *_SPREADSHEET_ERRORS})

# Terminal colour codes, zero-width spaces, direction marks and stray byte-order marks.
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")


def clean(text: str) -> str:
    """`text` as it looks: composed accents, single spaces, and nothing invisible."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _CONTROL.sub(" ", _INVISIBLE.sub("", text)))
    return " ".join(text.split())


def fold(text: str) -> str:
    """A key that also ignores letter case and full-width forms."""
    text = clean(text)
    return text.lower() if text.isascii() else unicodedata.normalize("NFKC", text).casefold()


def bare(name: str) -> str:
    """A folded name without the "#" that a header in a comment begins with."""
    return fold(name).lstrip("#% ")


def label(cell: Cell) -> str:
    """A cell as text, with no ".0" after a whole number and no time after a plain date."""
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
