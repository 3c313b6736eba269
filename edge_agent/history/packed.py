"""Count files that are not plain text: gzip, zip and Parquet. Each is refused if it unpacks past a limit."""

import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from edge_agent.errors import InputError
from edge_agent.files import MEGABYTE

MAX_UNPACKED_BYTES = 512 * MEGABYTE
MAX_MEMBERS = 10_000
MAX_PARQUET_CELLS = 120_000_000

GZIP_MARK, PARQUET_MARK = b"\x1f\x8b", b"PAR1"
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype", "xl/workbook.xml", "xl/workbook.bin"}


def archive_members(place: str, stream: BinaryIO) -> list[str] | None:
    """The names of the files in a zip archive. None if it is none, or is a workbook, which is zipped too."""
    try:
        with zipfile.ZipFile(stream) as archive:
            members = archive.infolist()
    except _DAMAGE:
        return None
    if _WORKBOOK_PARTS & {member.filename for member in members}:
        return None
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{place}: over the limit of {MAX_MEMBERS:,} files. Unpack it, and give the folder.")
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise _too_large(place)
    return sorted({member.filename for member in members if not member.is_dir()})


@contextmanager
def unpacked(place: str, stream: BinaryIO, member: str = "") -> Iterator[BinaryIO]:
    """A zip archive's member, or else a gzip file's content, in a temporary file."""
    with tempfile.TemporaryFile() as content:
        try:
            with zipfile.ZipFile(stream).open(member) if member else gzip.GzipFile(fileobj=stream) as packed:
                while chunk := packed.read(MEGABYTE):
                    content.write(chunk)
                    if content.tell() > MAX_UNPACKED_BYTES:
                        raise _too_large(place)
        except _DAMAGE as error:
            raise InputError(f"{place}: it cannot be unpacked ({error}). Fetch it again, or unpack it.") from None
        content.seek(0)
        yield content


def _too_large(place: str) -> InputError:
    return InputError(f"{place}: it unpacks to over the limit of {MAX_UNPACKED_BYTES:,} bytes. Split it into several.")


def parquet_rows(place: str, stream: BinaryIO) -> Iterator[list[str]]:
    """The column names, and then each row as text."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{place}: reading Parquet needs pyarrow. Run `pip install pyarrow`, or save the table as CSV."
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(stream)
        size = sum(file.metadata.row_group(n).total_byte_size for n in range(file.num_row_groups))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_PARQUET_CELLS or size > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{place}: over the limit of {MAX_PARQUET_CELLS:,} cells or {MAX_UNPACKED_BYTES:,} bytes. Split it up."
            )
        yield file.schema_arrow.names
        for batch in file.iter_batches(batch_size=10_000):
            columns = (column.cast(pyarrow.string()).fill_null("").to_pylist() for column in batch.columns)
            yield from map(list, zip(*columns, strict=True))
    except (pyarrow.ArrowException, *_DAMAGE) as error:
        raise InputError(f"{place}: not a sound Parquet table of plain values ({error}). Save it as CSV.") from None
