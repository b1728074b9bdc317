"""The quick ways through a long file give the answers, notes and errors of the careful ones."""

import random
from contextlib import nullcontext

import numpy as np
import pytest

from lpmodel import InputError
from lpmodel.cli.tables import Reading, body, bulk, dates, delimited, header, numbers, read_column, read_table

WRITERS = [
    lambda rng: repr(rng.gauss(0, 1) * 10 ** rng.randint(-9, 9)),
    lambda rng: str(rng.randint(-50, 50)),
    lambda rng: f"{rng.uniform(1, 99):.3f}",
    lambda rng: f"{rng.uniform(1, 99):.{rng.choice([2, 3, 3, 3])}f}".replace(".", ","),
    lambda rng: f"{rng.random():.4E}".replace("E", "D"),
    lambda rng: rng.choice(["", "NA", "1.5", "2"]),
    lambda rng: rng.choice(["North", "Süd", "East side"]),
    lambda rng: f"2024-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}",
    lambda rng: f"2024-01-31T{rng.randint(0, 23):02}:30:00.25{rng.choice(['Z', '+02:00'])}",
]
ODD_CELLS = [
    *(
        "",
        " ",
        "NA",
        "nan",
        "-nan",
        "nan(1)",
        "inf",
        "1e999",
        "oops",
        "1_0",
        "0x1F",
        "+4",
        "5.",
        ".5",
        " 7 ",
        "\t7",
        "٣",
    ),
    *("1,234", "1.234", "0,5", "3d6", "12 p", "12 kg", "-999", "#N/A", "# note", "Total", "\ufeff1", "1\x00", "\x1a"),
    *('"', '"8"', ' "8"', '" 8"', '"8" ', '8"', '"a""b"', '"two\nlines"', '"a,b;c"', "a\rb", "9" * 140_000),
    *("2024-02-30", "2024-01-01 24:00", "2024-01-01T00:00Z", "2024-01-01 10:00", "31/01/2024", "0000-01-01"),
]
ODD_LINES = ["", "  ", "# a comment", '# 5" nail', "Source: us", "HEADER", "BLANKS", "LONG", "SHORT"]


def random_file(rng):
    delimiter, ending = rng.choice(",,;\t| "), rng.choice(["\n", "\n", "\r\n"])
    writers = rng.choices(WRITERS, k=rng.randint(1, 4))
    always_quoted = rng.random() < 0.15

    def field(text):
        return f'"{text}"' if always_quoted or delimiter in text or (delimiter == " " and not text) else text

    names = ["y", "a", "b", "c"][: len(writers)]
    rows = [[field(write(rng)) for write in writers] for _ in range(rng.randint(40, 90))]
    for _ in range(rng.choice([0, 1, 1, 2])):
        row = rng.choice([-1, rng.randrange(20, len(rows))])
        rows[row][rng.randrange(len(writers))] = rng.choice(ODD_CELLS)
    if rng.random() < 0.4:
        line = rng.choice(ODD_LINES)
        odd = {"HEADER": names, "BLANKS": [""] * len(names), "LONG": [*rows[0], "1"], "SHORT": rows[0][:-1]}
        rows.insert(rng.choice([len(rows), rng.randrange(20, len(rows))]), odd.get(line, [line]))
    gap = delimiter + " " * (rng.random() < 0.2)
    return (ending.join(gap.join(row) for row in [names, *rows]) + rng.choice([ending, ""])).encode()


def outcome(data, flags):
    reading, found = Reading(names=("y",), **flags), []
    try:
        table = read_table(data, reading)
    except InputError as error:
        return str(error), reading.notes
    for index, name in enumerate(table.names):
        try:
            column = read_column(table, index, name, "predictor", reading)
            values = column.values[~column.missing].tolist()
            found.append((values, column.missing.tolist(), column.kind, column.levels, column.notation))
        except InputError as error:
            found.append(str(error))
    return [cells.tolist() for cells in table.columns], table.lines.tolist(), found, reading.notes


@pytest.fixture
def runs(monkeypatch):
    """Shrinks samples and blocks to a few rows, and lists whether pyarrow took each block."""
    for module in (header, delimited, body):
        monkeypatch.setattr(module, "HEAD_ROWS", 6)
    monkeypatch.setattr(delimited, "_SAMPLE_BYTES", 30)
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 60)
    taken, split = [], bulk.split

    def watched(*arguments):
        columns = split(*arguments)
        taken.append(columns is not None)
        return columns

    monkeypatch.setattr(bulk, "split", watched)
    return taken


@pytest.mark.parametrize("seed", range(4))
def test_quick_and_careful_reading_agree(seed, runs, monkeypatch):
    rng = random.Random(seed)
    choices = [{}] * 5 + [{"skip": (range(30, 33),)}, {"missing": ("oops", "-999")}, {"every_row": True}]
    choices += [{"decimal": "."}, {"decimal": ","}]
    for _ in range(75):
        data, flags = random_file(rng), rng.choice(choices)
        quick = outcome(data, flags)
        with monkeypatch.context() as careful:
            for module, name in ((bulk, "split"), (numbers, "plain"), (dates, "plain")):
                careful.setattr(module, name, lambda *_: None)
            assert quick == outcome(data, flags), (data[:5000], flags)
    assert 0.5 < np.mean(runs) < 1


@pytest.mark.parametrize(
    ("late", "error"), [("7", None), ("oops", "'oops' on line 59002"), ('"7', "line 59002 has a quote")]
)
def test_a_file_of_real_size_shows_progress_and_keeps_its_line_numbers(late, error):
    lines = [f"{row},{row / 7!r},{'padding' * 4}\n" for row in range(60_000)]
    lines[59_000] = f"59000,{late},\n"
    stages = []
    reading = Reading(names=("y",), progress=stages.append)
    with pytest.raises(InputError, match=error) if error else nullcontext():
        table = read_table("".join(["x,y,z\n", *lines, "Total,1,\n"]).encode(), reading)
        expected = np.where(np.arange(60_000) == 59_000, 7, np.arange(60_000) / 7)
        np.testing.assert_array_equal(read_column(table, 1, "y", "number", reading).values, expected)
    assert stages[0] != stages[-1] == "reading the file: 100%"
