"""CrossCheck.to_dict, and write_report in each format."""

import base64
import dataclasses
import errno
import json
import pickle
import re
import sys
from datetime import UTC, datetime
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import clarabel
import cyipopt
import matplotlib
import numpy as np
import pytest
from markdown_it import MarkdownIt
from released import FOLDER

import lpmodel
from lpmodel.checking.reporting import report

PAIR = ("specialized", "clarabel")
A, b = np.ones((5, 1)), np.array([1.0, 2.0, 3.0, 4.0, 100.0])  # the median is 3, at a total distance of 101


@pytest.fixture(scope="module")
def good():
    return lpmodel.cross_check(A, b, 1, bounds=(0, 50))


@pytest.fixture(scope="module")
def unproven():
    return lpmodel.cross_check(A, b, 1.1, PAIR, max_iter=1)


@pytest.fixture
def written(tmp_path):
    def written(checks, suffix):
        lpmodel.write_report(checks, path := tmp_path / f"report.{suffix}")
        return path.read_text(encoding="utf-8")

    return written


class Page(HTMLParser):
    """The tags of a page with their attributes, and its pieces of text."""

    def __init__(self, text, suffix):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(MarkdownIt().enable(["table", "strikethrough"]).render(text) if suffix == "md" else text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, [name for name, _ in attributes]))

    def handle_data(self, data):
        self.texts.append(data)


def test_to_dict_is_plain_data(good):
    record = good.to_dict()
    assert repr(json.loads(json.dumps(record, allow_nan=False))) == repr(record)
    assert (record["verdict"], record["tol"], record["errors"]) == ("agree", 1e-8, {})
    assert record["problem"] == "minimise norm(b - A[5x1] x, p=1), with bounds"
    assert [answer["norm"] for answer in record["results"].values()] == pytest.approx([101] * 3)
    distances = record["results"]["ipopt"]["convergence"]["distance"]
    assert distances[-1] < 1e-6 < distances[0]


def test_figures_that_are_not_finite(good, written):
    lost = dataclasses.replace(good.results["clarabel"], gap=np.inf, norm=np.nan, objective=np.nan)
    check = dataclasses.replace(good, results=good.results | {"clarabel": lost})
    answer = json.loads(written({"lost": check}, "json"))["checks"][0]["results"]["clarabel"]
    assert (answer["gap"], answer["norm"], answer["convergence"]["distance"][0]) == (None, None, None)
    assert "<td>–</td>" in written({"lost": check}, "html")


def test_convergence_is_known_where_the_objective_overflows():
    record = lpmodel.cross_check(A, 1e3 * b, 500, ("specialized", "auto")).to_dict()
    assert record["results"]["specialized"]["convergence"]["distance"][-1] < 1e-6


@pytest.mark.parametrize("release", sorted(FOLDER.iterdir()), ids=lambda folder: folder.name)
def test_a_released_pickle_can_be_reported(release, written):
    check = pickle.loads((release / "cross_check.pickle").read_bytes())
    assert check.to_dict()["results"]["ipopt"]["norm"] == check.results["ipopt"].norm
    assert "Passed: 1 of 1" in written({"stored": check}, "html")


def test_json(good, unproven, written):
    start = datetime.now(UTC).replace(microsecond=0)
    document = json.loads(written({"good": good, 7: unproven}, "JSON"))
    assert (document["format_version"], document["passed"]) == (1, False)
    assert start <= datetime.fromisoformat(document["created"]) <= datetime.now(UTC)
    assert document["environment"]["IPOPT"] == ".".join(map(str, cyipopt.IPOPT_VERSION))
    assert document["checks"][0] == {"name": "good", "source": "", **good.to_dict()}
    assert document["checks"][1]["name"] == "7"


@pytest.mark.parametrize("suffix", ["html", "md"])
def test_a_page_gives_its_failures_first_and_explains_itself(good, unproven, written, suffix, capsys):
    texts = Page(written({"good": good, "short": unproven}, suffix), suffix).texts
    assert "FAILED: 1 of 2 cross-checks agree; 1 with no verdict." in texts
    assert texts.index("short") < texts.index("good")
    assert set(unproven.reasons) <= set(texts)
    assert {"Gap", "Distance", "KKT", "no verdict"} <= set(texts[texts.index("Terms") :])
    (provenance,) = (text for text in texts if text.startswith("Written on 2"))
    assert f"clarabel {clarabel.__version__}" in provenance
    assert capsys.readouterr() == ("", "")


NAMES = {
    '"><script>alert(1)</script>': None,
    "a | b *c* _d_ `e` ~~f~~ [g](h) ![i](j) &amp; \\": None,
    "$\\frac{1}{$ 重さ #": None,
    "1. <https://example.org>": None,
    "- one\n\n# two": "- one # two",
    "\udcff\x1b[0m\u202e": "\\udcff\\x1b[0m\\u202e",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["html", "md"])
def test_names_and_messages_stay_text(good, written, suffix):
    def page(names):
        checks = {name: dataclasses.replace(good, reasons=(name,), problem=name) for name in names}
        return Page(written(checks, suffix), suffix)

    odd, plain = page(NAMES), page(f"name {number}" for number in range(len(NAMES)))
    assert odd.tags == plain.tags
    assert [odd.texts.count(shown or name) for name, shown in NAMES.items()] == [plain.texts.count("name 0")] * 6


def test_plots_ignore_and_keep_the_users_style(good, written):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 31}):
        before = dict.copy(matplotlib.rcParams)
        assert written({"good": good}, "html").count("<img") == 1
        assert dict.copy(matplotlib.rcParams) == before


def test_many_checks_get_few_plots(good, unproven, written, monkeypatch):
    monkeypatch.setattr(report, "_MOST_PLOTS", 1)
    page = written({"good": good, "short": unproven}, "html")
    assert (page.count("<img"), "<figcaption>short" in page, "first 1 of 2" in page) == (1, True, True)


def test_plots_need_no_matplotlib_and_show_every_iteration(good, written, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    (encoded,) = re.findall(r'base64,([^"]*)"', written({"good": good}, "html"))
    lines = ElementTree.fromstring(base64.b64decode(encoded)).findall("{*}polyline")
    drawn = [answer["convergence"]["iteration"] for answer in good.to_dict()["results"].values()]
    assert [len(line.get("points").split()) for line in lines] == list(map(len, drawn))


def test_no_checks_is_no_pass(written):
    assert json.loads(written({}, "json"))["passed"] is False
    assert "No cross-check was made" in written({}, "md")


def test_a_failed_write_keeps_the_earlier_report(good, tmp_path, monkeypatch):
    lpmodel.write_report({"first": good}, path := tmp_path / "new" / "report.md")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    with pytest.raises(OSError, match="No space"):
        lpmodel.write_report({"second": good}, path)
    assert (list(path.parent.iterdir()), "### first" in path.read_text(encoding="utf-8")) == ([path], True)


def test_bad_arguments_write_nothing(good, tmp_path):
    (folder := tmp_path / "folder.html").mkdir()
    for checks, path, words in [
        (good, tmp_path / "report.md", "not a CrossCheck"),
        ({"fit": good.results["ipopt"]}, tmp_path / "report.md", "'fit' is a Result"),
        ({"good": good}, tmp_path / "new" / "report.pdf", "must end in"),
        ({"good": good}, folder, "may be replaced"),
        ({"good": good}, sys.stdout, "path of a file"),
    ]:
        with pytest.raises(lpmodel.InputError, match=words):
            lpmodel.write_report(checks, path)
    assert list(tmp_path.iterdir()) == [folder]
