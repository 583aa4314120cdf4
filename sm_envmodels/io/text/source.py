"""From the bytes of a file to text: limits on size, archives and encodings."""

import codecs
import gzip
import io
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from typing import IO

from sm_envmodels.base.errors import InputError
from sm_envmodels.io.options import Reading, quoted

#: The largest file that is read, after unpacking.
MAX_BYTES = 500_000_000

#: The largest table that is built: its rows times its columns.
MAX_CELLS = 100_000_000

#: A large file is decoded and parsed in pieces of this size, since each step makes copies.
PIECE = 4_000_000

_ZIP, _GZIP, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]


def check_cells(rows: int, columns: int, reading: Reading) -> None:
    if rows * columns > MAX_CELLS:
        raise reading.error(
            f"the table spans {rows:,} rows by {columns:,} columns, more than the limit of "
            f"{MAX_CELLS:,} cells. Look for a stray cell, or split the file."
        )


def _check_size(size: int, reading: Reading) -> None:
    if size > MAX_BYTES:
        raise reading.error(
            f"the file holds more than the limit of {MAX_BYTES / 1e6:g} MB. Split it by site or "
            "by period."
        )


def _limited(stream: IO[bytes] | gzip.GzipFile, reading: Reading) -> bytes:
    content = io.BytesIO()
    while block := stream.read(PIECE):
        content.write(block)
        _check_size(content.tell(), reading)
    return content.getvalue()


def _unzipped(data: bytes, reading: Reading) -> bytes:
    """The one file in an archive. A workbook, which is an archive too, stays as it is."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), reading)
        names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX/", name)]
        if "[Content_Types].xml" in names or "mimetype" in names:
            return data
        if len(names) != 1:
            raise reading.error(f"the archive holds {quoted(names) or 'nothing'}: unpack it first.")
        content = archive.read(names[0])
    if content.startswith(_ZIP):
        raise reading.error(f"the archive holds {quoted(names)}: unpack it first.")
    return content


def read_bytes(reading: Reading) -> bytes:
    """The content of the file, unpacked if it is gzipped or alone in a zip archive."""
    with open(reading.path, "rb") as file:
        _check_size(size := os.fstat(file.fileno()).st_size, reading)
        data = file.read(size) if size else _limited(file, reading)
    try:
        if data.startswith(_GZIP):
            data = _limited(gzip.GzipFile(fileobj=io.BytesIO(data)), reading)
        return _unzipped(data, reading) if data.startswith(_ZIP) else data
    except InputError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise reading.error(f"the file is damaged or protected ({error}).") from error


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def _code_page(data: bytes, reading: Reading) -> str:
    """That of text which is not UTF-8. It decides how names look, and never a number."""
    encoding = "cp1252"
    # Western languages have accents here and there. Other scripts come in whole words.
    if re.search("[\udc80-\udcff]{3}", data.decode("utf-8", "surrogateescape")):
        from charset_normalizer import from_bytes

        lines = [line for line in data[:1_000_000].splitlines() if not line.isascii()]
        best = from_bytes(b"\n".join(lines), cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    if encoding != "cp1252":
        reading.found.settings["encoding"] = encoding
    reading.note(
        f"The {reading.kind} file is not in UTF-8 and was read as {encoding}. If names look "
        f"wrong, set {reading.option('encoding')}."
    )
    return encoding


def _unmarked(blocks: Iterable[bytes], reading: Reading) -> Iterator[str]:
    """Text in UTF-8, or else in the code page that its first other bytes suggest."""
    page = ""
    for block in blocks:
        try:
            yield block.decode()
        except UnicodeError:
            page = page or _code_page(block, reading)
            if page != "cp1252":
                yield block.decode(page, "replace")
                continue
            # Byte by byte, since a file edited in two programs can hold UTF-8 as well.
            yield re.sub(
                "[\udc80-\udcff]",
                lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"),
                block.decode("utf-8", "surrogateescape"),
            )


def _blocks(data: bytes) -> Iterator[bytes]:
    start = len(codecs.BOM_UTF8) * data.startswith(codecs.BOM_UTF8)
    while start < len(data):
        end = data.find(b"\n", start + PIECE) + 1 or len(data)
        yield data[start:end]
        start = end


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decoded(data: bytes, reading: Reading) -> list[str]:
    """The text of a file in pieces, with plain line ends."""
    encoding, pieces = _marked_encoding(data) or reading.encoding, []
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    # Plain text needs no mending, and so no pieces.
    blocks = [data] if data.isascii() and b"\r" not in data else _blocks(data)
    try:
        for text in codecs.iterdecode(blocks, encoding) if encoding else _unmarked(blocks, reading):
            if len(data) > PIECE and sys.getsizeof(text) > 3 * len(text):
                # One such character, as an emoji is, makes Python keep four bytes for every other.
                text = re.sub("[\U00010000-\U0010ffff]", "\ufffd", text)
            text = line_ends.decode(text) if "\r" in text or line_ends.getstate()[1] else text
            pieces.append((text.replace("\0", "") if "\0" in text else text).replace("\ufeff", ""))
    except (UnicodeError, LookupError, TypeError) as error:
        raise reading.error(
            f"the file is not text in {encoding} ({error}). Set {reading.option('encoding')}."
        ) from error
    pieces[-1:] = [piece.rstrip("\x1a") for piece in pieces[-1:]]
    if all(not piece or piece.isspace() for piece in pieces):
        raise reading.error("the file is empty.")
    return pieces


def decode(data: bytes, reading: Reading) -> str:
    return "".join(decoded(data, reading))
