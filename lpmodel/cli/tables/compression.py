"""Unpack gzip, bzip2, xz, Zstandard and zip, within the memory that there is."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import IO, BinaryIO

import pyarrow as pa

from ...errors import InputError
from ...memory import limit_bytes
from ...text import listing
from .model import Reading

# At worst, with cells of one digit, the table and its fit take this many times the size of the text.
_GROWTH = 16
# A workbook's XML spends at least this many bytes where text spends one.
_XML_BULK = 8
_PIECE_BYTES = 1 << 22
_ZIP = b"PK\x03\x04"
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype", "content.xml"}
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
}
# zipfile raises RuntimeError for a password, and its subclass NotImplementedError for an unknown method.
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_TAR_MARK = slice(257, 263)


def peek(file: BinaryIO, count: int) -> bytes:
    """The first bytes of a file, which is left at its start."""
    file.seek(0)
    start = file.read(count)
    file.seek(0)
    return start


def unpacked(file: BinaryIO, reading: Reading) -> BinaryIO:
    """The content of a compressed file; any other file as it is."""
    if packing := _packing(file):
        try:
            file = _read_within_memory(_pieces(file, packing), reading)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"the file is compressed with {packing}, but cannot be unpacked: {error}") from None
    if _packing(file) or peek(file, _TAR_MARK.stop)[_TAR_MARK] in (b"ustar\0", b"ustar "):
        raise InputError("the file is a tar archive or is compressed twice; unpack it, and name the table inside")
    return file


def _packing(file: BinaryIO) -> str | None:
    start = peek(file, 16)
    if start.startswith(_ZIP):
        # The reader of workbooks reports a damaged zip file.
        with suppress(*_DAMAGE):
            members = zipfile.ZipFile(file).infolist()
            if _WORKBOOK_PARTS.isdisjoint(member.filename for member in members):
                return "zip"
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, start)), None)


def _pieces(file: BinaryIO, packing: str) -> Iterator[bytes]:
    if packing in ("bzip2", "xz"):
        return _every_stream(file, bz2.BZ2Decompressor if packing == "bzip2" else lzma.LZMADecompressor)
    if packing == "Zstandard":
        content = pa.CompressedInputStream(pa.py_buffer(file.read()), "zstd")
    else:
        content = _only_member(file) if packing == "zip" else gzip.open(file)  # noqa: SIM115
    return iter(partial(content.read, _PIECE_BYTES), b"")


def _every_stream(file: BinaryIO, start: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor]) -> Iterator[bytes]:
    """`bz2.open` and `lzma.open` stop in silence at padding between streams, or at a later stream that is damaged."""
    stream = start()
    while data := file.read(_PIECE_BYTES):
        while data or not (stream.eof or stream.needs_input):
            if stream.eof:
                if not (data := data.lstrip(b"\0")):
                    break
                stream = start()
            yield stream.decompress(data, _PIECE_BYTES)
            data = stream.unused_data
    if not stream.eof:
        raise EOFError("it is cut short")


def _only_member(file: BinaryIO) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    # macOS adds a hidden companion to each file.
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.[^/]*$", name)]
    if len(names) != 1:
        raise InputError(
            f"the zip archive holds {len(names)} files ({listing([repr(name) for name in names])}). "
            "Unpack it, or pipe one in: unzip -p ARCHIVE NAME | lpmodel fit - ..."
        )
    return archive.open(names[0])


def _read_within_memory(pieces: Iterable[bytes], reading: Reading) -> BinaryIO:
    whole, limit = io.BytesIO(), limit_bytes() / _GROWTH
    for piece in pieces:
        whole.write(piece)
        _refuse_beyond(limit, whole.tell())
        reading.progress(f"unpacking the file: {whole.tell() / 1e6:,.0f} MB")
    return whole


def check_workbook_size(file: BinaryIO) -> None:
    """Refuse a workbook whose parts say that they expand beyond memory."""
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
    except _DAMAGE:  # the old binary format, or damage that the reader of workbooks reports
        return
    _refuse_beyond(limit_bytes() / _GROWTH * _XML_BULK, size)


def _refuse_beyond(limit: float, size: int) -> None:
    if size > limit:
        raise InputError(
            f"the file unpacks to more than {limit / 1e6:,.0f} MB, which may not fit in memory as a table. "
            "If there is room, unpack it or save it as CSV first"
        )
