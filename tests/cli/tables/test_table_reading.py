"""Files as people save them give the values they hold, or a message that names the cause."""

import contextlib
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_files import as_text, cells, parquet, read, workbook

from lpmodel import InputError
from lpmodel.cli.tables import columns

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150)
PLAIN = "x,y\n1,2.5\n3,4.25\n5,-6\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.strip(),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\n") + "\x1a",
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(PLAIN.replace(",", delimiter) for delimiter in ("\t", ";", "|", "   ", ", ", " , ")),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        "y\n2,5\n4,25\n-6\n",
        "sep=;\n" + PLAIN.replace(",", ";"),
        PLAIN.replace("x,y", " X , Y "),
        PLAIN.replace("\n", ",\n") + ",,\n,,\n",
        PLAIN.replace(",", ",,").replace("\n", "\n \n"),
        "Report, final; y\n\n# y\n" + PLAIN,
        "y,\n,\n" + PLAIN,
        PLAIN.replace("y\n", "y\nm,kg\n"),
        PLAIN + "Total,0.75\n\nSource: us, 2024, p. 3\n",
        "```csv\n" + PLAIN + "```\n",
        PLAIN.replace("3,", "x,y\n# moved\n3,"),
        ',y\n0,"2.5" \n1,4.25\n2,-6\n',
        'note,y\n"two\nlines, ""quoted""",2.5\n5" nail,4.25\nb,-6\n',
        workbook(Data=[["Title"], [], [None, "x", "Y "], [None, 1, 2.5], [None, 3, "4.25"], [None, 5, -6]]),
        workbook(Notes=[["y", "the response"]], Data=[["y"], [2.5], [4.25], [-6], ["Total"]]),
        parquet(y=[2.5, 4.25, -6]),
        parquet(y=[Decimal("2.5"), Decimal("4.25"), Decimal(-6)], other=[[1], [2], None]),
        parquet(y=["2.5", "4.25", "-6"]),
    ],
    ids=lambda data: "xlsx" if data[:2] == b"PK" else repr(data[:24]),  # a workbook starts with its time
)
def test_layouts(data):
    assert read(data)[0] == [2.5, 4.25, -6]


def test_every_line_left_out_is_reported():
    assert read("Title\nx,y\nm,kg\n1,2\n3,4\nTotal,6\n")[1] == [
        "left out line 1 above the header",
        "left out line 3 as units",
        "left out line 6 as a total or a footnote",
    ]


def test_a_last_row_that_is_data_stays():
    assert read("grade,y\nAverage,1\nGood,2\nAverage,3\n")[0] == [1, 2, 3]
    assert read("tag,y\n#a,1\n#b,2\n")[0] == [1, 2]


def test_long_files_keep_their_rows_and_line_numbers():
    text = "x,y\n\n" + "".join(f"{i},{i}\n" for i in range(12_000))
    assert read(text + "Total,1\n")[0] == list(range(12_000))
    with pytest.raises(InputError, match="'oops' on line 11003"):
        read(text.replace("11000,11000", "11000,oops"))


def test_header_skip_and_sheet_flags():
    assert read("1,2\n3,4\n", name="2", header=0)[0] == [2, 4]
    assert read("x,y\n7,7\nx,y\n1,2\n3,oops\n", header=3, skip=(range(5, 9),))[0] == [2]
    book = workbook(First=[["y"], [1]], Second=[["y"], [2]])
    assert read(book) == ([1], ["read the sheet 'First'; --sheet chooses another"])
    assert read(book, sheet="second")[0] == [2]


def test_merged_cells_apply_to_each_row():
    book = workbook(merge="A2:A3", Data=[["y", "n"], ["a", 1], [None, 2], ["b", 3]])
    assert read(book)[0] == ["a", "a", "b"]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["Süd", "Côte d’Azur"]),
        ("cp1251", ["Северный район", "Южный берег"]),
        ("gbk", ["北京市朝阳区", "上海市浦东新区"]),
        ("cp932", ["東京都の中央区", "おおさかふ"]),
    ],
)
def test_legacy_code_pages(encoding, words):
    data = as_text([("n", "y"), *enumerate(words * 3)]).encode(encoding)
    values, notes = read(data)
    assert values == words * 3
    assert "--encoding" in notes[0]
    assert read(data, encoding=encoding) == (words * 3, [])


def test_a_stray_legacy_byte_does_not_split_a_category():
    assert read("y\nSüd\nSüd\n".encode() + "Süd\n".encode("cp1252"))[0] == ["Süd"] * 3


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["1,234.5", "1,234", "12"], [1234.5, 1234, 12]),
        (["1.234,5", "1.234", "12"], [1234.5, 1234, 12]),
        (["1\xa0234,5", "1\u202f000"], [1234.5, 1000]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1.234", "5.678"], [1.234, 5.678]),
        (["−3", "(4.5)", "6-", "+7", "１２", ".5"], [-3, -4.5, -6, 7, 12, 0.5]),
        (["1,5E+3", "2e-1"], [1500, 0.2]),
        (["$1,200.50", "-$3", "($4)", "5"], [1200.5, -3, -4, 5]),
        (["12 kg", "3.5kg"], [12, 3.5]),
        (["1", "", "NA", ".", "n/a", "NaN", "#DIV/0!", " null "], [1, *[None] * 7]),
    ],
)
def test_numbers(texts, expected):
    assert cells(*texts) == expected


def test_the_decimal_mark_comes_from_a_flag_or_from_other_columns():
    assert cells("1,234", decimal=".") == [1234]
    assert cells("1,234", decimal=",") == [1.234]
    assert cells("1.234", decimal=",") == [1234]
    assert read("x;y\n2,5;1.234\n")[0] == [1234]
    assert read("x;y\n2,5;1,234\n")[0] == [1.234]


def test_more_missing_marks():
    assert cells("1", "?", "-999.0", missing=("?", "-999")) == [1, None, None]
    assert read(parquet(y=[1, -999, None]), missing=("-999",))[0] == [1, None, None]


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31", "2024/1/31", "31/01/2024", "1/31/2024", "31.01.2024", "31/01/24", "31 Jan 2024", "31-Jan-24"),
        *("January 31st, 2024", "Wed, 31 Jan 2024 00:00:00 GMT", "1/31/2024 12:00 AM", "2024-01-31T02:00:00+02:00"),
        *("2024年1月31日", "20240131", "31JAN2024"),
    ],
)
def test_dates(text):
    assert cells(text, "") == [datetime(2024, 1, 31), None]


def test_periods_times_and_typed_dates():
    assert cells("2024-04", "2024Q2", "Apr 2024", "2024M04") == [datetime(2024, 4, 1)] * 4
    assert cells("1/31/2024 2:30 PM") == [datetime(2024, 1, 31, 14, 30)]
    assert read("Date\n45322\n", name="date")[0] == [datetime(2024, 1, 31)]
    assert read("price\n45322\n", name="price")[0] == [45322]
    assert read(workbook(Data=[["y"], [date(2024, 1, 31)], ["2024-01-31"]]))[0] == [datetime(2024, 1, 31)] * 2
    assert read(parquet(y=[date(2024, 1, 31), None]))[0] == [datetime(2024, 1, 31), None]
    assert cells("01/02/2024", date_order="dmy") == [datetime(2024, 2, 1)]
    assert cells("01/02/2024", date_order="mdy") == [datetime(2024, 1, 2)]


def test_categories():
    assert cells(" Süd", "Su\u0308d\x00", "None", "7") == ["Süd", "Süd", "None", "7"]
    assert cells("north", "North", "North", "North.", spellings="merge") == ["North"] * 4
    assert cells("AA", "Aa", spellings="keep") == ["AA", "Aa"]
    assert cells("10", "2", "3+", role="category") == ["10", "2", "3+"]
    assert read(parquet(y=[2**60, 2**60 + 1]), role="category")[0] == [str(2**60), str(2**60 + 1)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("x,y\n1,2\n2,about 3\n3,4\n", "'about 3' on line 3, which is not a number"),
        ("x,y\n1,2\n2,oops\n", "'oops' on line 3"),
        ("x,y\n1,oops\n2,3\n", "'oops' on line 2"),
        ("x,y\n1,?\n2,?\n3,?\n4,1\n5,2\n", "'\\?' on line 2.*--missing"),
        ("x,y\n1,1_000\n2,3\n", "'1_000' on line 2"),
        ("x,y\n1,2\n2,3\n3,4x\n", "'4x' on line 4.*unit"),
        ("x,y\n1,2\n2,inf\n", "infinite on line 3"),
        ('x,y\n1,"1,234"\n', "'1,234' on line 2, which can mean 1234 or 1.234.*--decimal"),
        ("x;y\n1;1.234\n", "--decimal"),
        ("x;y\n1;1.5\n2;2,5\n", "mixes decimal points and commas"),
        ("x,y\n1,01/02/2024\n", "'01/02/2024' on line 2.*--date-order dmy.*--date-order mdy"),
        ("x,y\n1,13/02/2024\n2,02/13/2024\n", "line 3 is not day first"),
        ("x,y\n1,2024-01-01\n2,2024-02-30\n", "'2024-02-30' on line 3, which is not a date"),
        ("x,y\n1,2024-01-01\n2,2024-01-01T00:00Z\n", "time zone"),
        ("x,y\n1,North\n2,NORTH\n", "'North' on line 2 and 'NORTH' on line 3.*--spellings"),
        ("x,y\n1,2\n3,1,234\n5,6\n", "line 3 has 3 fields"),
        ("x y\n1 2\n3\n5 6\n", "line 3 has 1 field"),
        ('y,x\n1,a\n2,"b\n3,c\n4,d\n', "line 3 has a quote that is not closed"),
        ("y,y\n1,2\n", "columns 1, 2 are all named 'y'"),
        ("x,yy\n1,2\n", "Did you mean 'yy'"),
        ("1,2\n3,4\n", "--header 0"),
        ("\n \n", "empty"),
        (b"\x1f\x8b\x08", "compressed"),
        (bytes(range(256)), "not a table"),
        ('[\n {"x": 1, "y": 2}]', "is JSON"),
        ('{"x":1,"y":2}\n{"x":3,"y":4}', "is JSON"),
        (b"ARROW1\0\0", "is Feather"),
        (b"PK\x03\x04", "zip archive, unpack it"),
        (workbook(Data=[["y"], [1], [2], ["oops"]]), "'oops' on row 4"),
        (workbook(Data=[["y"], [1]])[:-50], "not a workbook"),
        (parquet(y=[1.0])[:-9], "not a Parquet file"),
    ],
    ids=lambda value: "xlsx" if value[:2] == b"PK" else repr(value[:24]),
)
def test_refusals_name_the_cause(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_too_many_categories():
    text = "y\n" + "\n".join(f"id{i}" for i in range(columns.MAX_CATEGORIES + 1))
    with pytest.raises(InputError, match="250,001 categories, and the limit is 250,000"):
        read(text)


@SEEDED
@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=6),
    st.integers(0, 4),
    st.sampled_from([("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), (" ", ","), ("\xa0", ",")]),
    st.sampled_from(",;\t|"),
)
def test_numbers_come_back_in_any_notation(integers, places, notation, delimiter):
    group, mark = notation
    values = [Decimal(integer).scaleb(-places) for integer in integers]
    texts = [f"{value:,f}".translate({ord(","): group, ord("."): mark}) for value in values]
    expected = [float(value) for value in values]
    assert cells(*texts, delimiter=delimiter, decimal=mark) == expected
    try:
        # Points that group thousands cannot be told from decimals when nothing else in the file shows the notation.
        assert cells(*texts, delimiter=";" if group == "." else delimiter) == expected
    except InputError as error:
        assert "--decimal" in str(error)


@SEEDED
@given(
    st.lists(st.integers(0, 30_000), min_size=1, max_size=4),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y-%m-%d", "%d %B %Y", "%b %d, %Y"]),
)
def test_dates_are_read_right_or_refused(days, form):
    moments = [datetime(1970, 1, 1) + timedelta(day) for day in days]
    try:
        assert cells(*(moment.strftime(form) for moment in moments)) == moments
    except InputError as error:
        assert "--date-order" in str(error)


PIECES = [*'\n\n\n,,,;\t "\r.-0129yx(%e\x00−٣²', "y", "Total", "NA", "1,234", "2024-01-31", "1/2/03", " 25:61", "inf"]


@settings(SEEDED, max_examples=500)
@given(
    st.sampled_from([b"", b"y\n", b"x,y\n", b"x;y\n1;", b"\xff\xfe", b"sep=", b"PAR1\x15", b"PK\x03\x04"]),
    st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=30).map(lambda parts: "".join(parts).encode()),
    st.sampled_from(["number", "predictor", "category"]),
)
def test_any_bytes_give_values_or_an_input_error(start, rest, role):
    with contextlib.suppress(InputError):
        for value in read(start + rest, role=role)[0]:
            assert value is None or isinstance(value, str | datetime) or np.isfinite(value)
