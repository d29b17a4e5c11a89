"""Taking a file out of gzip, xz, bz2 or zip, and never more of it than the limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import IO, Any

from optimiser.errors import InputError, LimitError, quote
from optimiser.tables import grid

ZIP = b"PK\x03\x04"
_STREAMS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip),
    "xz": (rb"\xfd7zXZ\0", lzma),
    "bz2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", bz2),
}
_DAMAGE = (OSError, EOFError, ValueError, NotImplementedError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MOST_LAYERS = 3
_PIECE = 2**22


def unpack(content: bytes) -> bytes:
    """`content` itself if it is not compressed. A workbook is a zip file too, and stays one."""
    for _ in range(_MOST_LAYERS + 1):
        kind = next((kind for kind, (mark, _) in _STREAMS.items() if re.match(mark, content)), None)
        if kind is None and not content.startswith(ZIP):
            return content
        try:
            inner = _within_limit(_STREAMS[kind][1].open(io.BytesIO(content))) if kind else _only_member(content)
        except InputError:
            raise
        except _DAMAGE:
            what = f"damaged or unfinished {kind} file" if kind else "damaged workbook or zip file"
            raise InputError(f"is a {what}. Save it again.") from None
        except MemoryError:  # an xz header may ask for a dictionary of gigabytes
            raise LimitError("needs more memory to unpack than there is. Unpack it first.") from None
        if inner is None:
            return content
        content = inner
    raise InputError(f"is compressed more than {_MOST_LAYERS} times over. Unpack it first.")


def _within_limit(stream: IO[bytes]) -> bytes:
    unpacked = io.BytesIO()
    with stream:
        while piece := stream.read(_PIECE):
            unpacked.write(piece)
            grid.check_bytes(unpacked.tell())
    return unpacked.getvalue()


def _only_member(content: bytes) -> bytes | None:
    """None for a workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [each for each in archive.infolist() if not (each.filename.endswith("/") or _is_clutter(each))]
        listed = [each.filename for each in members]
        grid.check_bytes(sum(each.file_size for each in archive.infolist()))
        if any(each.flag_bits & 1 for each in members):
            raise InputError("is a zip file with a password. Unpack it first.")
        # Python unpacks the other methods with no bound on the size, whatever the header says.
        if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in archive.infolist()):
            raise InputError("is a zip file that is compressed in an unusual way. Unpack it first.")
        if "[Content_Types].xml" in listed:
            return None
        if "mimetype" in listed and "content.xml" in listed:
            raise InputError("is an OpenDocument file, which cannot be read. Save it as CSV or xlsx.")
        if len(members) != 1:
            raise InputError(f"is a zip file of {len(members):,} files: {quote(listed, 200)}. Unpack the one to read.")
        return _within_limit(archive.open(members[0]))


def _is_clutter(member: zipfile.ZipInfo) -> bool:
    """What macOS and Windows add to an archive unasked."""
    path = PurePosixPath(member.filename)
    return "__MACOSX" in path.parts or path.name in (".DS_Store", "Thumbs.db", "desktop.ini")
