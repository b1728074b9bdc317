"""Layouts and conventions of published data: each is read right, or refused with the flag that works."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import tarfile
import zipfile
from datetime import datetime, time, timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from table_files import cells, parquet, read, workbook

from lpmodel import InputError, memory
from lpmodel.cli.tables import compression, dates

X, Y = [1.5, 2.5, 3.5, 4.5, 5.5], [4.25, 6.0, 8.5, 9.75, 12.0]


def rows(form):
    return "".join(form.format(i=i, x=x, y=y) + "\n" for i, (x, y) in enumerate(zip(X, Y, strict=True), 1))


def saved(**options):
    np.savetxt(file := io.StringIO(), np.c_[X, Y], **options)
    return file.getvalue()


FRAME = pd.DataFrame({"x": X, "y": Y})
SHOPS = rows("S{i},{x},{y}")
LAYOUTS = {
    "savetxt": saved(header="x y"),
    "savetxt with commas": saved(header="x,y", delimiter=","),
    "savetxt with tabs": saved(header="x\ty", delimiter="\t"),
    "spaces above commas": saved(header="x y", delimiter=","),
    "commas above spaces": saved(header="x, y"),
    "no space after the mark": saved(header="x y", comments="#"),
    "per cent": saved(header="x y", comments="% "),
    "units in brackets": saved(header="x (m) y [kg]"),
    "a labelled list": saved(header="Columns: x y"),
    "comments round the header": saved(header="y against x, twice\nx y\n----", footer="end"),
    "names close together": saved(header="x  y"),
    "a comment that has the names": "# x and y\nid x y\n" + rows("{i} {x} {y}"),
    "a long preamble": "# one, two, three\n" * 500 + "x,y\n" + rows("{x},{y}"),
    "a quote in a comment": '# a 5 inch nail, or "five\nx,y\n' + rows("{x},{y}"),
    "comments among rows": "x,y\n# calibrated, at last\n#0.5,99\n"
    + rows("{x},{y} # checked").replace(" # checked", "", 1),
    "a column named #": "# x y\n" + rows("{i} {x} {y}"),
    "names by position": "#          x      y  air temp\n" + rows("1999 {i} {x:5} {y:6}  {i:4}"),
    "as many words as columns": "  site no      x      y\n" + rows("{i:7} {x:8} {y:6}"),
    "R": '"x" "y"\n' + rows('"{i}" {x} {y}'),
    "R with tabs": '"x"\t"y"\n' + rows('"car {i}"\t{x}\t{y}'),
    "R with commas": '"x","y"\n' + rows('"{i}0",{x},{y}'),
    "R without quotes": "x y\n" + rows("{i} {x} {y}"),
    "a printed frame": FRAME.to_string(),
    "a prefix": "Model: y = a + b x\n\nData:  y  x\n" + rows("  {y}  {x}"),
    "a remark on every row": "x y\n" + rows("{x} {y} Provisional"),
    "a remark on one row": "x y\n" + rows("{x} {y}").replace("8.5", "8.5 moved 2 km"),
    "a total first": "shop,x,y\nTotal,17.5,40.5\n" + SHOPS,
    "a total among years": "year,x,y\nTotal,17.5,40.5\n" + rows("200{i},{x},{y}"),
    "a total of all": "shop,x,y\nAll shops,17.5,40.5\n" + SHOPS,
    "a country first": "shop,x,y\nFreedonia,17.5,40.5\n" + SHOPS,
    "a total without a label": "shop,x,y\n" + SHOPS + ",17.5,40.5\n",
    "an average": "shop,x,y\n" + SHOPS + "Average,3.5,8.1\n",
    "several statistics": "shop,x,y\n" + SHOPS + "Sum,17.5,40.5\nMean,3.5,8.1\nMax,5.5,12\nSource: us\n",
    "subtotals": "shop,x,y\n" + SHOPS.replace("S3", "North total,4,10.25\nS3") + "South total,13.5,30.25\n",
    "a total in a workbook": workbook(
        Data=[["shop", "x", "y"], ["Total", 17.5, 40.5], *zip("abcde", X, Y, strict=True)]
    ),
    "Fortran": "x y\n" + rows("{x:.4E} {y:.4E}").replace("E", "D"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    assert read(LAYOUTS[name])[0] == Y
    assert read(LAYOUTS[name], name="x")[0] == X


def test_comments_without_a_header():
    assert read("# a remark of five words\n" * 9 + rows("{x} {y}"), name="2", header=0)[0] == Y


@pytest.mark.parametrize(
    "header",
    ["# x y", "# y versus x", "# x y air temp"],
)
def test_a_header_that_does_not_line_up_is_refused_with_flags_that_work(header):
    text = f"{header}\n" + rows("1999 {x} {y}")
    with pytest.raises(InputError, match=r"does not line up.*--header 0 --skip 1-1"):
        read(text)
    assert read(text, name="3", header=0, skip=(range(1, 2),))[0] == Y


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#          x      y  air  temp\n" + rows("1999 {x:7} {y:6}  {i:8}"), "does not line up"),
        ("x,y\n1,2,5\n2,3,5\n3,4,5\n", "line 2 has 3 fields"),
        ("y town\n1 York\n2 New York\n3 Hull\n", "line 3 has 3 fields"),
        ("x y\n" + rows("{x} {y} 7"), "line 2 has 3 fields"),
        ("town x y\nYork 1 2\nNew York 3 NA\nHull 5 6\n", "line 3 has 4 fields"),
        ("n,y\n1,900\n2,3 k\n", "--flags 'k'"),
        ("n,y\n1,900\n2,3 bn\n", "not in the same unit"),
        ("n,y\n1,23:50\n2,23:55\n3,0:00\n", "pass midnight.*--numeric"),
        ("n,y\n1,59:30\n2,1:02:03\n", "hours or minutes"),
    ],
)
def test_doubtful_files_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_bare_labels_are_row_names_only_on_request():
    text = "x\ty\n" + rows("gene{i}\t{x}\t{y}")
    with pytest.raises(InputError, match="--row-names"):
        read(text)
    assert read(text, row_names=True)[0] == Y


def test_names_and_labels_may_begin_like_comments():
    assert read("# of rooms,y\n1,2\n3,4\n", name="# of rooms")[0] == [1, 3]
    assert read("rank,y\n# 1,5\n# 2,6\n")[0] == [5, 6]
    assert read("%fat y\n1.5 2\n2.5 4\n", name="%fat")[0] == [1.5, 2.5]
    assert read("tag,y\n#ff0000,1\n% fat,2\nplain,3\n#N/A,4\n")[0] == [1, 2, 3, 4]


@pytest.mark.parametrize("label", ["Average", "Total", "All Bran", "Max"])
def test_a_label_alone_makes_no_total(label):
    assert read(f"shop,x,y\n{label},5.5,12\n" + SHOPS)[0] == [12, *Y]


def test_a_total_without_a_label_above_a_mean():
    values, notes = read("shop,x,y\n" + SHOPS + ",17.5,40.5\nMean,3.5,8.1\n")
    assert (values, [note.split(" as ")[0] for note in notes]) == (Y, ["left out line 7", "left out line 8"])


@pytest.mark.parametrize(("order", "lines"), [(1, "2 6"), (-1, "5 9")])
def test_subtotals_without_a_label_are_pointed_out(order, lines):
    rows = ["West,600,7.5", "a,110,1.5", "b,290,2", "c,200,4", "East,912,9.1", "d,400,3", "e,12,0.1", "f,500,6"]
    values, (note,) = read("\n".join(["area,x,y", *rows[::order]]))
    assert (len(values), note.partition("--skip ")[2]) == (8, lines)


def test_counts_that_add_up_by_chance_are_no_subtotals():
    assert read("name,x,y\na,2,1\nb,3,4\nc,1,1\nd,1,2\ne,1,1\nf,5,2\n")[1] == []


def test_doubtful_totals_stay_with_a_note():
    values, (note,) = read("shop,x,y\n" + SHOPS + "Average,6.5,14\n")
    assert (values, "--skip 7" in note) == ([*Y, 14], True)
    values, (note,) = read("x,y\n1,2\n1,2\n2,4\n4,8\n8,16\n")
    assert (len(values), "--skip 6" in note) == (5, True)
    assert read("shop,x,y\nTotal,17.5,40.5\n" + SHOPS + "Sum,17.5,40.5\n", keep_totals=True)[0] == [40.5, *Y, 40.5]


@pytest.mark.parametrize("codes", [["-999"], ["-99.99"], ["9999"], ["-200", "-200"], ["1e+20"], ["-999", "-888"]])
def test_codes_for_missing_values_are_pointed_out(codes):
    text = "y\n" + "\n".join([*map(str, Y), *codes])
    marks = read(text)[1][0].partition("--missing ")[2].split()
    assert read(text, missing=tuple(marks)) == ([*Y, *[None] * len(codes)], [])


@pytest.mark.parametrize("values", [[-1, 0, 1, -1, 1], [95, 97, 99, 99], [120, 480, 999, 700], [0, 0, 3, 4, 5, 6]])
def test_ordinary_values_are_no_codes(values):
    assert read("y\n" + "\n".join(map(str, values))) == (values, [])


def test_codes_close_to_the_real_values():
    for values in ("-999 -700 300 900", "-2000.5 -999 -999 10.5 700.25 3000.5"):
        assert "--missing -999" in read("y\n" + values.replace(" ", "\n"))[1][0]


def test_a_code_in_single_precision():
    assert read(parquet(y=pa.array([1, -99.9], pa.float32())), missing=("-99.9",))[0] == [1, None]


def test_status_flags():
    assert cells("1", "2 p", "3 bep", "4*", "5 (e)", "6[x]", ": c", ":", missing=(":",)) == [*range(1, 7), None, None]
    assert cells("1 p", "2 e") == [1, 2]
    assert cells("1E", "2E", flags=("E",)) == [1, 2]
    assert read("y\n1 s\n2 s\n")[1] == ["column 'y' was read as numbers in the unit 's'"]
    assert cells("Plan b", "Plan c", "Plan", "7") == ["Plan b", "Plan c", "Plan", "7"]


def test_fortran_exponents_are_not_taken_from_labels():
    assert cells("1.5D+03", "-2.d-1", "3D+2") == [1500, -0.2, 300]
    assert cells("3d6", "1D2") == ["3d6", "1D2"]


def test_months_written_as_numbers():
    months = [datetime(2023, 11, 1), datetime(2023, 12, 1), datetime(2024, 1, 1), datetime(2024, 2, 1)]
    assert cells(*(f"{month:%Y%m}" for month in months)) == months
    assert cells("202311", "202312", "202401", "202402", role="amount") == [202311, 202312, 202401, 202402]
    assert cells("2023123122", "2023123123", "2024010100", "2024010101")[2] == datetime(2024, 1, 1)
    assert cells("200001", "200002", "200005", "200010") == [200001, 200002, 200005, 200010]
    assert cells("202303", "202304", "202401", "202402") == [202303, 202304, 202401, 202402]


def test_times_count_in_minutes():
    assert cells("10:00:30", "2:15:00 PM", "36:00:00", "") == [600.5, 855, 2160, None]
    assert cells("1:30.0", "2:15.0") == [1.5, 2.25]
    assert cells("6:00", "14:00", "6:00", "14:00") == ["6:00", "14:00", "6:00", "14:00"]
    assert read(workbook(Data=[["y"], [time(1, 30)], [timedelta(hours=26)]]))[0] == [90, 1560]
    assert read(parquet(y=[time(1, 30), time(2)]))[0] == [90, 120]
    assert read(parquet(y=pa.array([60 * 10**9 + 1, None], pa.duration("ns"))))[0] == [1, None]


@pytest.mark.parametrize("labels", [["01", "10", "01"], [1, 10, 1]])
def test_declared_categories(labels):
    expected = [str(label) for label in labels]
    assert read(pd.DataFrame({"y": pd.Categorical(labels)}).to_parquet())[0] == expected
    assert read(data := parquet(y=pa.array(labels).dictionary_encode()))[0] == expected
    assert read(data, role="amount")[0] == [1, 10, 1]


def test_digits_stored_as_text_keep_their_zeros():
    assert read(parquet(y=["02134", "10001"]))[0] == read(workbook(Data=[["y"], ["02134"], ["10001"]]))[0]
    assert read(parquet(y=["02134", "10001"]))[0] == ["02134", "10001"]


def test_nanoseconds_need_no_pandas(tmp_path):
    spans = pa.array([1501, 2], pa.duration("ns"))
    nested = pa.ListArray.from_arrays([0, 1, 2], spans)
    data = parquet(y=[1.0, 2], span=spans, nested=nested, clock=pa.array([1501, 2], pa.time64("ns")))
    (tmp_path / "pandas.py").write_text("raise ImportError")
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); from lpmodel.cli.tables import *; "
    code += "print(read_table(sys.stdin.buffer.read(), Reading()).columns[0])"
    assert subprocess.run([sys.executable, "-c", code], input=data, capture_output=True).stdout.strip() == b"[1. 2.]"


def test_a_duration_too_large_for_python():
    book = openpyxl.Workbook()
    book.active.append(["y"])
    book.active.append([1e17])
    book.active["A2"].number_format = "[h]:mm:ss"
    book.save(file := io.BytesIO())
    with pytest.raises(InputError, match="too large for its format"):
        read(file.getvalue())


def zipped(data, names=("folder/table.csv", "__MACOSX/._table.csv")):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return file.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped, lambda data: pa.compress(data, "zstd", asbytes=True)]


@pytest.mark.parametrize("pack", PACKERS)
def test_compressed_files(pack, monkeypatch):
    text = FRAME.to_csv(index=False)
    for data in (text.encode(), text.encode("utf-16"), workbook(Data=[["y"], *zip(Y)]), parquet(y=Y)):
        assert read(pack(data))[0] == Y
    with pytest.raises(InputError, match=r"cannot be unpacked|zip archive"):
        read(pack(text.encode())[:-12])
    monkeypatch.setattr(compression, "limit_bytes", lambda: 16e6)
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read(pack(b"y\n" + b"1\n" * 510_000))


def test_typed_files_that_expand_beyond_memory(monkeypatch):
    monkeypatch.setattr(compression, "limit_bytes", lambda: 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(workbook(Data=[["y"], [1]]))
    monkeypatch.setattr(memory, "limit_bytes", lambda: 1000)
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    with pytest.raises(InputError, match="Reading this Parquet file needs"):
        read(parquet(y=np.zeros(1000)))


def test_archives_of_several_files_are_refused():
    with pytest.raises(InputError, match=r"holds 2 files \('a.csv', 'b.csv'\)"):
        read(zipped(b"y\n1\n", ["a.csv", "b.csv"]))
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    with pytest.raises(InputError, match="tar archive"):
        read(file.getvalue())


@pytest.mark.parametrize("piece", [1, 7, 1 << 22])
@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_every_stream_of_a_file_is_read_or_the_file_is_refused(pack, piece, monkeypatch):
    monkeypatch.setattr(compression, "_PIECE_BYTES", piece)
    first, second = pack(b"y\n1\n2\n"), pack(b"5\n" * 50)
    for padding in (b"", bytes(8)):
        assert read(first + padding + second + padding)[0] == [1, 2, *[5] * 50]
    for damaged in (b"?" + second[1:], second[:12] + bytes(8) + second[20:], second[:-3]):
        with pytest.raises(InputError, match="cannot be unpacked"):
            read(first + damaged)


def test_spark_dates_beyond_the_range_of_nanoseconds():
    days = [datetime(2024, 1, 31, 1, 2, 3, 4), datetime(9999, 12, 31), datetime(1600, 1, 1)]
    pq.write_table(pa.table({"y": days}), file := io.BytesIO(), flavor="spark", store_schema=False)
    assert read(file.getvalue())[0] == days


@pytest.mark.parametrize("kind", [pa.decimal128(10, 2), pa.decimal128(38, 18), pa.decimal256(50, 20)], ids=str)
def test_decimals_become_the_nearest_floats(kind):
    data = parquet(y=pa.array([*map(Decimal, ("0.35", "1.15", "0", "-99.99")), None], kind))
    assert read(data, missing=("-99.99",))[0] == [0.35, 1.15, 0, None, None]


def test_text_that_parquet_stores_as_bytes():
    assert read(parquet(y=[b"north", "süd".encode(), b"NA", b"", None]))[0] == ["north", "süd", None, None, None]
    assert read(parquet(y=[b"1.5", b"2"], blob=[b"\xff", b"\xfe"]))[0] == [1.5, 2]


def test_a_parquet_page_that_fails_its_checksum():
    options = {"compression": None, "write_statistics": False, "write_page_checksum": True}
    pq.write_table(pa.table({"y": [1.0, 2.5]}), file := io.BytesIO(), **options)
    assert read(file.getvalue())[0] == [1, 2.5]
    with pytest.raises(InputError, match="checksum"):
        read(file.getvalue().replace(np.float64(2.5).tobytes(), np.float64(7).tobytes()))


def test_only_a_time_after_a_date_is_read_as_one():
    for rest in ("+01:00", "-05:00", "-0001", "/2025", " 12.30", " 12:30.5", " 13:00 am"):
        assert not dates.parse(f"2024-01-31{rest}"), rest
    assert not dates.parse("31/01/2024 24:00")
    for rest in ("T14:30", " 1430", "_14:30:00", "-14:30:00", "/14:30", "T143000.0", " 14:30:00,0", " 2:30 pm"):
        assert dates.parse(f"2024-01-31{rest}")["ymd"] == datetime(2024, 1, 31, 14, 30), rest


@pytest.mark.parametrize("unit", ["ms", "us"])
@pytest.mark.parametrize("end", [2**63 - 1, 1 - 2**63])
def test_an_infinite_timestamp_is_no_date(unit, end):
    data = parquet(y=pa.array([0, 0, None, end], pa.timestamp(unit)))
    with pytest.raises(InputError, match=f"'{end}' on row 4, which is not a date"):
        read(data)
    assert read(data, missing=(str(end),))[0] == [datetime(1970, 1, 1)] * 2 + [None] * 2
