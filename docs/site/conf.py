"""Sphinx's settings. The pages are written for GitHub, and the hooks below add what only a site can show."""

import re
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT))

from lpmodel import __version__  # noqa: E402

project, release = "lpmodel", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["site"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_param = False  # or parameters that are described together would each get the whole description
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"lpmodel {release}"
html_math_renderer = "mathml"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_copy_source = False

TIGHT = 'lspace="0" rspace="0"'


def home_page() -> str:
    """The README. Its table of pages is also the navigation, in which each bold row starts a section."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    _, *parts = re.split(r"^\| \*\*(.+)\*\* \|", readme, flags=re.MULTILINE)
    trees = []
    for caption, rows in zip(parts[::2], parts[1::2], strict=True):
        pages = re.findall(r"^\| \[(.+?)\]\(docs/([\w-]+)\.\w+\)", rows, re.MULTILINE)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        trees.append(f"```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}```")
    from_docs = re.sub(r"\]\((?!https?:|#)", "](../", readme).replace("](../docs/", "](")
    return "\n\n".join([from_docs, *trees])


def read_page(app, name, source):
    if name == "index":
        source[0] = home_page()
    if name == "gallery":
        script = "```{literalinclude} \\1\n```"
        source[0] = re.sub(r"^\[The script\]\((.+)\)$", script, source[0], flags=re.MULTILINE)


def read_docstring(app, what, name, thing, options, lines):
    """In our docstrings, bars mean an absolute value, and not one of reStructuredText's substitutions."""
    lines[:] = [re.sub(r"(``.*?``)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def mathml(display):
    """Browsers typeset MathML themselves, so the site needs no script and no network."""

    def visit(writer, node):
        formula = convert(node.astext(), display=display)
        if unknown := re.search(r"\\[a-zA-Z]+", formula):
            raise ValueError(f"unknown command {unknown[0]} in the formula {node.astext()}")
        # Without this, bars, slashes and ∞ get the spaces of a relation.
        writer.body.append(re.sub(r"<mo(?=[^>]*>(&#x0007C;|&#x0002F;|&#x0221E;|\|)<)", f"<mo {TIGHT}", formula))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.connect("source-read", read_page)
    app.connect("autodoc-process-docstring", read_docstring)
    app.add_html_math_renderer("mathml", mathml("inline"), mathml("block"))
