"""A page as GitHub's Markdown."""

import re
from collections.abc import Iterable, Sequence

from .blocks import Banner, Block, Cell, Definitions, Formula, Heading, Items, Paragraph, Row, Table, printable

# Markup; then what would make a link of an address, or an emoji of :word:.
_SPECIAL = re.compile(r"[\\`*_\[\]<>|&~$#@]|:(?=//|[\w+-]+:)|(?<=www)\.", re.IGNORECASE)
# The place for the backslash that keeps a line from starting a list or a rule.
_STARTS_A_BLOCK = re.compile(r"^(?=[-+])|^\d+(?=[.)]( |$))")


def as_markdown(title: str, blocks: Iterable[Block]) -> str:
    return "\n\n".join(filter(None, map(_block, [Heading(title, 1), *blocks]))) + "\n"


def literal(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", printable(text))


def markdown_table(rows: Sequence[Row], labels: int = 1) -> str:
    header, *body = ([literal(cell.text if isinstance(cell, Cell) else cell) for cell in row] for row in rows)
    rule = [":--"] * labels + ["--:"] * (len(header) - labels)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))


def _line(text: str) -> str:
    return _STARTS_A_BLOCK.sub(r"\g<0>\\", literal(text))


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"{'#' * level} {literal(text)}"
        case Banner(text):
            return f"**{literal(text)}**"
        case Paragraph(text) | Formula(text):
            return _line(text)
        case Items(items):
            return "\n".join(f"- {_line(item)}" for item in items)
        case Definitions(meanings):
            return "\n".join(f"- **{literal(term)}**: {literal(meaning)}" for term, meaning in meanings.items())
        case Table(rows, labels):
            return markdown_table(rows, labels)
    return ""
