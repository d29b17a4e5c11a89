"""Getting text out of users' files whatever the encoding, and putting files down without losing any."""

import codecs
import os
import re
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

from optimiser.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The whole file, refused if it holds more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            small = os.fstat(file.fileno()).st_size <= limit
            content = file.read(limit + 1) if small else b""
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"cannot be read: {cause.lower()}. Check the path.", file=str(path)) from None
    if not small or len(content) > limit:
        raise InputError(f"is larger than the limit of {limit / 2**20:g} MB for such a file.", file=str(path))
    return content


def decode(content: bytes) -> str:
    """Text from bytes: by the byte-order mark, else as UTF-16 or UTF-8, else in a legacy code page."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(
                f"looks like {encoding} text but is damaged at byte {error.start}. Save it again."
            ) from None
    mixed = content.decode(errors="surrogateescape")
    wide = re.findall("[^\0-\x7f]", mixed[: 2**22])
    if 0 < sum("\udc80" <= letter <= "\udcff" for letter in wide) <= len(wide) / 3:  # UTF-8 with stray bytes
        return re.sub("[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) & 255]).decode("cp1252", "replace"), mixed)
    return content.decode(_legacy_encoding(content), errors="replace")


def _legacy_encoding(content: bytes) -> str:
    # Detectors misjudge mostly-ASCII text with a lone accent. Runs of high bytes are what mark another script.
    sample = b"\n".join([line for line in content[: 2**22].splitlines() if not line.isascii()][:500])
    runs = [len(run) for run in sample.translate(bytes(32 if byte < 128 else 120 for byte in range(256))).split()]
    if sum(runs) <= 2 * len(runs):
        # Shift JIS hides its runs, since the second byte of a pair may be ASCII. Its first is seldom a Western letter.
        with suppress(UnicodeDecodeError):
            if re.search(
                rb"(?:[\x81-\x90\x98-\x9f][\x40-\xfc][\x81-\x9f][\x40-\xfc])|(?:[\x81-\x9f][\x40-\xfc]){3}", sample
            ) and sample.decode("cp932"):
                return "cp932"
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample).best()
    return best.encoding if best else "cp1252"


def check_writable(path: Path) -> None:
    """Fail now for a path that `write_atomically` would fail on after the work is done."""
    try:
        folder = path.resolve().parent
        if path.is_dir():
            problem = "it is a folder. Give a file name."
        elif not folder.is_dir():
            problem = f"the folder {path.parent} does not exist. Create it, or choose another path."
        elif not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            problem = "permission denied. Choose another path."
        else:
            return
    except (OSError, ValueError) as error:
        problem = f"{getattr(error, 'strerror', None) or error}."
    raise InputError(f"cannot be written: {problem}", file=str(path))


def is_same_file(one: Path, other: Path) -> bool:
    """Through links and letter case, and also for files that do not exist yet."""
    with suppress(OSError, ValueError):
        return one.resolve() == other.resolve() or one.samefile(other)
    return False


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, so that a reader or a crash sees the old file or the new one, never half."""
    check_writable(path)
    target = path.resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with scratch.open("xb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", file=str(path)) from None
    finally:
        scratch.unlink(missing_ok=True)
