"""Text in any encoding to UTF-8."""

import codecs
import io
import re
from typing import BinaryIO

from ...errors import InputError
from .compression import peek
from .model import Reading

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gb18030", "cp932", "cp949", "cp950", "mac_roman"),
)
_SAMPLE_BYTES = 1 << 16
_UNDECODED = re.compile("[\udc80-\udcff]")


def as_utf8(file: BinaryIO, reading: Reading) -> BinaryIO:
    """The file itself if it is in UTF-8, and else a copy that is."""
    if not (reading.encoding or _marked(peek(file, _SAMPLE_BYTES))) and _is_utf8(file):
        return file
    file.seek(0)
    return io.BytesIO(_decode(file.read(), reading).encode("utf-8", "replace"))


def _is_utf8(file: BinaryIO) -> bool:
    while piece := file.read(_SAMPLE_BYTES):
        # The rest of the line completes a character that the piece has cut.
        if not (piece.isascii() or _decodes(piece + file.readline(), "utf-8")):
            return False
    return True


def _decode(data: bytes, reading: Reading) -> str:
    """The file's text. A code page is not marked in a file, so one that was guessed is reported."""
    encoding = reading.encoding or _marked(data)
    if encoding is None:
        return _decode_legacy(data.removeprefix(codecs.BOM_UTF8), reading)
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise InputError(f"--encoding {encoding} is not a text encoding; try utf-8, cp1252 or gbk") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not valid {encoding}; name the right encoding with --encoding") from None


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and separators in unmarked UTF-16 put a zero in every other byte.
    start = data[:_SAMPLE_BYTES]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_legacy(data: bytes, reading: Reading) -> str:
    foreign = [line for line in data.splitlines() if not line.isascii()]
    if 2 * sum(_decodes(line, "utf-8") for line in foreign) >= len(foreign):
        reading.notes.append("the file mixes UTF-8 with other bytes, which were read as cp1252")
        text = data.decode("utf-8", "surrogateescape")
        return _UNDECODED.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
    encoding = _code_page(b"\n".join(foreign), reading.names)
    reading.notes.append(f"the file is not UTF-8 and was read as {encoding}; if names look wrong, pass --encoding")
    return data.decode(encoding, "replace")


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(foreign: bytes, names: tuple[str, ...]) -> str:
    """The likeliest code page of the lines that are not ASCII."""
    sample = foreign[:_SAMPLE_BYTES].rpartition(b"\n")[0] if len(foreign) > _SAMPLE_BYTES else foreign
    possible = [page for page in _CODE_PAGES if _decodes(foreign, page)]
    typed = [name.casefold() for name in names if not name.isascii()]
    possible = [page for page in possible if all(name in sample.decode(page).casefold() for name in typed)] or possible
    # Accents stand alone among ASCII letters. On so little evidence a statistical detector picks pages at random.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return possible[0]
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=possible).best()
    return best.encoding if best else possible[0]
