"""From a file in any supported format to grids of text, with the line that each row came from."""

import csv
import datetime
import gzip
import io
import json
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimiser.arrays import Integers
from optimiser.errors import InputError, LimitError, quote, suggest
from optimiser.files import decode, read_bytes
from optimiser.tables import records

Texts = NDArray[np.object_]
MAX_BYTES = 400 * 2**20
MAX_CELLS = 20_000_000
MAX_COLUMNS = 1000
_CHUNK = 500  # few enough rows to die young, which spares the garbage collector most of its work
_LONGEST_RECORD = 200
_SMALLER = "Export fewer columns, or a shorter period."
_OTHER_FORMATS = {b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file", b"PAR1": "a Parquet file", b"%PDF": "a PDF"}


@dataclass(frozen=True)
class Grid:
    cells: Texts
    lines: Integers
    place: str = "line"
    """What `lines` counts: lines, rows or records."""
    names: tuple[str, ...] | None = None
    """The column names, where the format itself marks them."""
    delimiter: str = ""
    sheet: str = ""


def read_grids(path: Path, sheet: str | None) -> list[Grid]:
    """One grid, or one for each sheet of a workbook. The content decides the format, not the extension."""
    content = _unpacked(read_bytes(path, MAX_BYTES))
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, sheet)
    if sheet is not None:
        raise InputError(f"is not a workbook, so it has no sheet {quote(sheet)}. Leave out --sheet.")
    for mark, name in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"is {name}, which cannot be read. Save it as CSV or xlsx.")
    text = decode(content).replace("\0", "")
    del content
    if "```" in text[:100]:
        text = re.sub(r"(?m)^```\w*[ \t]*(?=\r|$)", "", text)
    return [_json(text) if records.is_json(text) else _delimited(text)]


def _unpacked(content: bytes) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("is a damaged or unfinished gzip file. Compress it again.") from None
    _check_bytes(len(content))
    return content


def _check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitError(f"unpacks to more than the limit of {MAX_BYTES // 2**20} MB. {_SMALLER}")


def _stacked(rows: Iterable[tuple[int, list[str]]]) -> tuple[Texts, Integers]:
    """Numbered rows as one array, padded to the widest. Empty rows are left out."""
    filled = (row for row in rows if "".join(row[1]).strip())
    blocks: list[Texts] = []
    lines: list[int] = []
    width = 1
    while chunk := list(islice(filled, _CHUNK)):
        width = max(width, *(len(cells) for _, cells in chunk))
        lines += [line for line, _ in chunk]
        if width > MAX_COLUMNS or width * len(lines) > MAX_CELLS:
            raise LimitError(f"is past the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns. {_SMALLER}")
        blocks.append(np.array([cells + [""] * (width - len(cells)) for _, cells in chunk], dtype=object))
    cells = np.full((len(lines), width), "", dtype=object)
    for place, block in enumerate(blocks):
        cells[place * _CHUNK : place * _CHUNK + len(block), : block.shape[1]] = block
    return cells, np.array(lines, dtype=np.int64)


def _delimited(text: str) -> Grid:
    declared = re.match(r'"?sep=(.)"?[^\w\r\n]*[\r\n]', text[:100], re.IGNORECASE)
    head = text[:100_000].splitlines()[:200]
    delimiter = declared[1] if declared and declared[1] in "\t;|," else max("\t;|,", key=lambda d: _agreement(head, d))
    stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), encoding="utf-8", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)

    def rows() -> Iterator[tuple[int, list[str]]]:
        line, last = 1, [""]
        with suppress(csv.Error):
            for row in reader:
                if reader.line_num - line > _LONGEST_RECORD:
                    break
                yield line, row
                first, line, last = line, reader.line_num + 1, row
            else:
                # A quote that never closes takes the rest of the file, its last line end included, into one cell.
                if not (last and reader.line_num and reader.line_num > first and not text.rstrip().endswith('"')):
                    return
                if "\n" not in last[-1] and "\r" not in last[-1]:
                    return
                line = first
        raise InputError(f"has a quote on line {line} that is never closed, or is not a text table. Check that line.")

    return Grid(*_stacked(rows()), delimiter=delimiter)


def _agreement(lines: list[str], delimiter: str) -> int:
    """How many lines split into the same number of cells."""
    with suppress(csv.Error):
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        return max((count for width, count in widths.items() if width > 1), default=0)
    return 0


def _json(text: str) -> Grid:
    names: dict[str, int] = {}
    try:
        place, rows = records.read(text, names)
        cells, lines = _stacked(rows)
    except json.JSONDecodeError as error:
        raise InputError(f"is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}.") from None
    except RecursionError:
        raise InputError("is nested too deeply to be a log. Write a list of records.") from None
    return Grid(cells, lines, place, tuple(names)[: cells.shape[1]] or None)


def _workbook(content: bytes, wanted: str | None) -> list[Grid]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_bytes(sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            return [_sheet(sheet) for sheet in _chosen(sheets, wanted)]
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError("is a damaged workbook, or a zip file that is not xlsx. Save it as xlsx or CSV.") from None


def _chosen(sheets: list[Any], wanted: str | None) -> list[Any]:
    if wanted is None:
        return sheets
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == str(wanted).strip().casefold()]
    found = named or [sheet for place, sheet in enumerate(sheets, 1) if str(place) == str(wanted)]
    if not found:
        raise InputError(f"is {quote(wanted)}. {suggest(wanted, [sheet.title for sheet in sheets])}", "--sheet")
    return found


def _sheet(sheet: Any) -> Grid:
    sheet.reset_dimensions()  # some exporters declare a wrong size
    rows = ((line, list(map(_cell, row))) for line, row in enumerate(sheet.iter_rows(values_only=True), 1))
    return Grid(*_stacked(rows), "row", sheet=sheet.title)


def _cell(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.year == 1900 and value.month < 3:
        value -= datetime.datetime(1899, 12, 31)  # a length of a day or more, in a cell formatted as h:mm
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else str(value)
