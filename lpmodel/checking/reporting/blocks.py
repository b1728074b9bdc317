"""The parts of a page. Every string in them is plain text, and only a format's own module adds markup."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from .records import CheckRecord

Tone: TypeAlias = Literal["", "good", "bad", "doubtful"]

# Control characters, halves of surrogate pairs, and marks that reverse the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


class Heading(NamedTuple):
    text: str
    level: int = 2
    anchor: str = ""


class Banner(NamedTuple):
    text: str
    tone: Tone


class Paragraph(NamedTuple):
    text: str


class Formula(NamedTuple):
    text: str


class Items(NamedTuple):
    items: Sequence[str]


class Definitions(NamedTuple):
    meanings: Mapping[str, str]


class Cell(NamedTuple):
    """A cell that is coloured, or leads to the heading with the anchor `link`."""

    text: str
    tone: Tone = ""
    link: str = ""


Row: TypeAlias = Sequence[str | Cell]


class Table(NamedTuple):
    """The first row is the header. The first `labels` columns hold words, and the others figures."""

    rows: Sequence[Row]
    labels: int = 1


class Folded(NamedTuple):
    """A table that the reader can unfold. Markdown leaves it out."""

    summary: str
    table: Table
    unfolded: bool = False


class Plots(NamedTuple):
    """A convergence plot for each caption. Markdown leaves them out."""

    checks: Mapping[str, CheckRecord]


Block: TypeAlias = Heading | Banner | Paragraph | Formula | Items | Definitions | Table | Folded | Plots


def printable(text: str) -> str:
    """One line that UTF-8 can hold, with what cannot be shown spelled as Python would."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], " ".join(text.split()))
