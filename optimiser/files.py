"""Getting text out of users' files whatever the encoding, and putting files down without losing any."""

import codecs
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from optimiser.errors import InputError, quote

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECE = 2**22
_STRAYS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_CODE_PAGES = ("cp1251", "gb18030", "cp932", "cp949", "big5", "euc_jp", "cp1253", "cp1255", "cp1256", "cp874", "koi8_r")
# Polish and Czech letters that cp1252 lacks, or would make into signs such as £, ³ and ¹ in the middle of a word.
_CENTRAL_EUROPEAN = (
    rb"[\x8d\x8f\x9d]|[\xa3\xaf\xb3][a-z\xb9\xea\xf3]|[a-z\xea\xf3][\xbe\xbf\x9f]|[a-z]{2}[\xb3\xb9]"
    rb"|\xf8[\xed\xe1]|\xec[a-z]|\x9c\xe6"
)
_ENOUGH_TO_DETECT = 200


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


@dataclass(frozen=True)
class Encoding:
    name: str
    is_guess: bool = False
    """True for a legacy code page that nobody named. Its name is "utf-8" where only stray bytes are in one."""
    doubt: str = ""
    """Continues the file's name, where another code page would give other letters."""

    def pieces(self, content: bytes) -> Iterator[str]:
        """The text, a few megabytes at a time."""
        has_strays = self.is_guess and self.name == "utf-8"
        errors = "surrogateescape" if has_strays else "replace" if self.is_guess else "strict"
        decoder = codecs.getincrementaldecoder(self.name)(errors)
        for start in range(0, len(content), _PIECE):
            try:
                text = decoder.decode(content[start : start + _PIECE], final=start + _PIECE >= len(content))
            except UnicodeError as error:
                place = start + getattr(error, "start", 0)
                raise InputError(
                    f"is not {self.name} text at byte {place:,}: it is damaged, or in another encoding. Save it again."
                ) from None
            yield text.translate(_STRAYS) if has_strays else text

    def as_utf8(self, content: bytes) -> Iterator[bytes]:
        if self == Encoding("utf-8") and content.isascii():
            yield content
        else:
            yield from (text.encode(errors="replace") for text in self.pieces(content))


def parse_encoding(name: object) -> str:
    with suppress(LookupError, ValueError):
        if "a,1".encode(str(name)).decode(str(name)) == "a,1":
            found = codecs.lookup(str(name)).name
            if found not in ("idna", "punycode", "unicode-escape", "raw-unicode-escape"):
                return found
    raise InputError(f"is {quote(name)}. Write an encoding, such as utf-8, cp1252, cp1250, cp1251 or gbk.")


def decode(content: bytes) -> str:
    return "".join(find_encoding(content).pieces(content))


def find_encoding(content: bytes, given: str | None = None) -> Encoding:
    """By the byte-order mark, else as `given`, else UTF-16 or UTF-8, else a guess at a legacy code page."""
    name = next((name for mark, name in _MARKS if content.startswith(mark)), given)
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    is_unmarked = name in (None, "utf-16") and not head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if is_unmarked and max(even, odd) > max(len(head) // 4, 4 * min(even, odd)):
        name = "utf-16-le" if odd > even else "utf-16-be"
    opening = head.decode(name or "latin-1", "replace")
    if 30 * len(re.findall("[\1-\10\16-\31\34-\36]", opening)) > max(len(opening.replace("\0", "")), 30):
        raise InputError("is a binary file, not text. Export it as text, such as CSV.")
    if name is not None:
        return Encoding(name)
    with suppress(InputError):
        for _ in Encoding("utf-8").as_utf8(content):
            pass
        return Encoding("utf-8")
    sample = _foreign_lines(content)
    wide = re.findall("[^\0-\x7f]", sample.decode(errors="surrogateescape"))
    if sum("\udc80" <= letter <= "\udcff" for letter in wide) <= len(wide) / 3:
        return Encoding("utf-8", is_guess=True)
    name = _code_page(sample)
    text = sample.decode(name, "replace")
    if name == "cp1252" and text == sample.decode("cp1250", "replace"):
        return Encoding(name, is_guess=True)
    other = sample.decode("cp1250", "replace") if name == "cp1252" else ""
    words = [word for word in re.findall(r"[^\s,;|\"]+", text) if not word.isascii() and word not in other]
    example = quote(next(iter(words), ""), 40)
    return Encoding(name, is_guess=True, doubt=f"is not UTF-8. It is read as {name}, a guess, which gives {example}.")


def _foreign_lines(content: bytes) -> bytes:
    """The first lines that are not ASCII, wherever they are."""
    starts = range(0, len(content), _PIECE)
    start = next((start for start in starts if not content[start : start + _PIECE].isascii()), 0)
    lines = [line for line in content[start : start + _PIECE].splitlines() if not line.isascii()]
    return b"\n".join(lines[:500])


def _code_page(sample: bytes) -> str:
    # Detectors misjudge mostly-ASCII text with a lone accent. Runs of high bytes are what mark another script.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    count = sum(map(len, runs))
    stand_alone = not re.search(rb"[a-z][\x80-\xff]|[\x80-\xff][a-z]", sample)
    if stand_alone and count < _ENOUGH_TO_DETECT and (found := _of_few_words(runs)):
        return found
    if count <= 2 * len(runs):
        # Shift JIS hides its runs, since the second byte of a pair may be ASCII. Its first is seldom a Western letter.
        with suppress(UnicodeDecodeError):
            if re.search(
                rb"(?:[\x81-\x90\x98-\x9f][\x40-\xfc][\x81-\x9f][\x40-\xfc])|(?:[\x81-\x9f][\x40-\xfc]){3}", sample
            ) and sample.decode("cp932"):
                return "cp932"
        return "cp1250" if re.search(_CENTRAL_EUROPEAN, sample) else "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"


def _of_few_words(runs: list[bytes]) -> str:
    """Russian or Chinese, where there is too little text for a detector. Empty if it is neither."""
    # A Russian word has a capital only at its start, or throughout.
    russian = rb"[\xc0-\xdf\xa8]?[\xe0-\xff\xb8\xb3\xbf\xba]*|[\xc0-\xdf\xa8]+|[\xb9\x96\x97]"
    is_russian = all(re.fullmatch(russian, run) for run in runs) and max(map(len, runs)) > 2
    is_chinese = all(re.fullmatch(rb"(?:[\xa1\xa3\xb0-\xd7][\xa1-\xfe])+", run) for run in runs)
    firsts = b"".join(run[::2] for run in runs)
    is_korean = len(firsts) > 4 and max(firsts) <= 0xC8  # its syllables share only the first rows of Chinese
    return "gb18030" if is_chinese and not is_korean else "cp1251" if is_russian else ""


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
