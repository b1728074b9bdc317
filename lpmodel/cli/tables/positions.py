"""Read a header by where its words stand above the columns of a file that is laid out with spaces."""

import itertools
import re
from collections.abc import Sequence

from .cells import clean

Span = tuple[int, int]

_PREFIX = re.compile(r"^\s*([#%]+|//|\w+:)")


class Columns:
    """The places that each field takes in some rows. There are none if the fields do not stand under one another."""

    def __init__(self, rows: Sequence[str], width: int) -> None:
        fields = [_spans(row) for row in rows]
        self.spans: list[Span] = []
        self.padded = any("  " in row.rstrip() for row in rows)
        # Tabs line fields up whatever they mean.
        if all(len(spans) == width for spans in fields) and not any("\t" in row.strip() for row in rows):
            spans = [(min(each)[0], max(end for _, end in each)) for each in zip(*fields, strict=True)]
            if all(left[1] < right[0] for left, right in itertools.pairwise(spans)):
                self.spans = spans

    def under(self, word: Span) -> list[int]:
        return [index for index, (left, right) in enumerate(self.spans) if word[0] < right and left < word[1]]

    def names(self, header: str) -> list[str] | None:
        """The words above each column, or None unless each plainly belongs to one."""
        header, names = _without_prefix(header), [""] * len(self.spans)
        # Single spaces between all words say nothing of position.
        if '"' in header or "  " not in header.strip():
            return None
        for phrase in re.finditer(r"\S+( \S+)*", header):
            owners, words = self.under(phrase.span()), _spans(" " * phrase.start() + phrase[0])
            if any(names[index] for index in owners):
                return None
            if len(owners) == 1 and _is_flush(phrase.span(), self.spans[owners[0]]):
                names[owners[0]] = clean(phrase[0])
            elif [self.under(word) for word in words] == [[index] for index in owners]:
                for index, word in zip(owners, phrase[0].split(), strict=True):
                    names[index] = clean(word)
            else:
                return None
        return names

    def start_later(self, header: str) -> bool:
        """Whether the first two words stand above later columns than the first two."""
        firsts = [min(self.under(word), default=0) for word in _spans(_without_prefix(header))[:2]]
        return self.padded and len(firsts) == 2 and 0 < firsts[0] < firsts[1]


def _spans(text: str) -> list[Span]:
    return [word.span() for word in re.finditer(r"\S+", text.expandtabs())]


def _without_prefix(header: str) -> str:
    return _PREFIX.sub(lambda prefix: " " * len(prefix[0]), header.expandtabs())


def _is_flush(name: Span, column: Span) -> bool:
    """Whether a name stands within its column or covers it, give or take a place, as it does not by chance."""
    left, right = name[0] - column[0], column[1] - name[1]
    return min(left, right) >= -1 or max(left, right) <= 1
