"""Telling a controller's own binary log, which every make writes differently, from a table of events."""

import codecs
import gzip
import zipfile
import zlib
from pathlib import Path
from typing import BinaryIO

from edge_agent.errors import InputError
from edge_agent.files import open_binary
from edge_agent.history.sheets import MAX_FILE_BYTES

_SNIFFED_BYTES = 16_384
_MEMBERS_SNIFFED = 20
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])
"""No text has these. Zero is not among them, since UTF-16 is full of it, and so is a text log after a power cut."""
_MOST_CONTROL_SHARE = 0.02
"""Compressed data has 9% of them, and packed event records more."""
_GZIP_MARK, _ZIP_MARK = b"\x1f\x8b", b"PK\x03\x04"
_TABLE_MARKS = (b"PAR1", b"\xd0\xcf\x11\xe0", codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
"""Parquet, an old workbook, and text in which any byte may occur."""
_COMPRESSED_MARKS = (b"\x78\x01", b"\x78\x9c", b"\x78\xda", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")
"""zlib at three levels, bzip2, xz, 7-Zip and Zstandard."""


def binary_log_error(path: Path) -> InputError:
    return InputError(
        f"{path}: this is a compressed or binary file, such as a controller's own log, and has to be converted to "
        "text first. Unpack it, or use the maker's log translator or ATSPM's export, to get CSV with a time, a code "
        "and a parameter in each row."
    )


def is_binary_log(path: Path) -> bool:
    """Whether the file, or all that it holds if it is .gz or .zip, is neither text nor a table that can be read."""
    with open_binary(path, MAX_FILE_BYTES) as stream:
        try:
            heads = _heads(stream)
        except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error):
            return False  # The reader of archives says what is wrong with it.
    return bool(heads) and all(map(_is_binary, heads))


def _heads(stream: BinaryIO) -> list[bytes]:
    head = stream.read(_SNIFFED_BYTES)
    stream.seek(0)
    if head.startswith(_GZIP_MARK):
        with gzip.open(stream) as unpacked:
            return [unpacked.read(_SNIFFED_BYTES)]
    if not head.startswith(_ZIP_MARK):
        return [head]
    heads = []
    with zipfile.ZipFile(stream) as archive:
        for member in [each for each in archive.infolist() if each.file_size][:_MEMBERS_SNIFFED]:
            with archive.open(member) as content:
                heads.append(content.read(_SNIFFED_BYTES))
    return heads


def _is_binary(head: bytes) -> bool:
    if head.startswith((*_TABLE_MARKS, _GZIP_MARK, _ZIP_MARK)):
        return False
    control_bytes = len(head) - len(head.translate(None, _CONTROL_BYTES))
    return head.startswith(_COMPRESSED_MARKS) or control_bytes > _MOST_CONTROL_SHARE * len(head)
