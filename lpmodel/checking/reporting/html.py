"""A page as one HTML file, which has no script and fetches nothing."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from typing import assert_never

from . import plots
from .blocks import (
    Banner,
    Block,
    Cell,
    Definitions,
    Folded,
    Formula,
    Heading,
    Items,
    Paragraph,
    Plots,
    Table,
    printable,
)
from .records import CheckRecord

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff; max-width: 74rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: .5rem } h3 { margin: 1.8rem 0 .3rem }
h2 { margin: 2.4rem 0 .6rem; padding-bottom: .2rem; border-bottom: 2px solid #e1e5e9 }
p, ul { margin: .5rem 0 } a { color: #0b5cad } summary { cursor: pointer; margin: .4rem 0 }
code { font-size: 13px; color: #454f59 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .25rem .6rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #e1e5e9 }
th { background: #f2f4f6 } .label { text-align: left }
td a { display: inline-block; width: max-content; max-width: min(32rem, 50vw); white-space: normal }
.banner { padding: .7rem 1rem; border-radius: 6px; font-weight: 600 }
.banner.doubtful { padding: .4rem 1rem; font-weight: 400 }
.good { background: #e0f3e6 } .bad { background: #fbdcdc } .doubtful { background: #fdf0cd }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(16rem, 1fr)); gap: .6rem 1rem }
figure { margin: 0; align-self: end; break-inside: avoid } img { width: 100% }
figcaption { text-align: center; font-size: 14px; font-weight: 600 }
.key { font-size: 14px } .key span { margin-right: 1.2rem; white-space: nowrap }
dl { display: grid; grid-template-columns: fit-content(30%) 1fr; gap: .3rem 1.2rem }
dt { font-weight: 600; overflow-wrap: normal } dd { margin: 0 }
"""


def as_html(title: str, blocks: Iterable[Block]) -> str:
    head = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{_text(title)}</title><style>{_STYLE}</style></head><body>"
    )
    return "\n".join([head, *map(_block, [Heading(title, 1), *blocks]), "</body></html>\n"])


def _text(text: str) -> str:
    return escape(printable(text))


def _block(block: Block) -> str:
    match block:
        case Heading(text, level, anchor):
            place = f' id="{_text(anchor)}"' if anchor else ""
            return f"<h{level}{place}>{_text(text)}</h{level}>"
        case Banner(text, tone):
            return f'<p class="banner {tone}">{_text(text)}</p>'
        case Paragraph(text):
            return f"<p>{_text(text)}</p>"
        case Formula(text):
            return f"<p><code>{_text(text)}</code></p>"
        case Items(items):
            return f"<ul>{''.join(f'<li>{_text(item)}</li>' for item in items)}</ul>"
        case Definitions(meanings):
            pairs = (f"<dt>{_text(term)}</dt><dd>{_text(meaning)}</dd>" for term, meaning in meanings.items())
            return f"<dl>{''.join(pairs)}</dl>"
        case Table():
            return _table(block)
        case Folded(summary, table, unfolded):
            return f"<details{' open' * unfolded}><summary>{_text(summary)}</summary>{_table(table)}</details>"
        case Plots(checks):
            return _plots(checks)
    assert_never(block)


def _table(table: Table) -> str:
    lines = [
        "".join(_cell("td" if number else "th", cell, column < table.labels) for column, cell in enumerate(row))
        for number, row in enumerate(table.rows)
    ]
    return '<div class="scroll"><table>' + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"


def _cell(tag: str, cell: str | Cell, is_label: bool) -> str:
    text, tone, link = cell if isinstance(cell, Cell) else Cell(cell)
    content = f'<a href="#{_text(link)}">{_text(text)}</a>' if link else _text(text)
    classes = f"{'label' * is_label} {tone}".strip()
    return f'<{tag} class="{classes}">{content}</{tag}>' if classes else f"<{tag}>{content}</{tag}>"


def _plots(checks: Mapping[str, CheckRecord]) -> str:
    colours = plots.colours(name for check in checks.values() for name in check["results"])
    key = "".join(f'<span><b style="color: {colour}">━●</b> {_text(name)}</span> ' for name, colour in colours.items())
    figures = [
        f'<figure><figcaption>{_text(caption)}</figcaption><img alt="Convergence for {_text(caption)}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(plots.convergence(check, colours)).decode()}"></figure>'
        for caption, check in checks.items()
    ]
    return "\n".join([f'<p class="key">{key}</p><div class="plots">', *figures, "</div>"])
