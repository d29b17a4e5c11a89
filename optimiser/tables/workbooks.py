"""The sheets of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from optimiser.errors import InputError, quote, suggest
from optimiser.tables.grid import Grid, stack_rows

UNCALCULATED = "#uncalculated"
"""Stands in a cell whose formula has no saved value."""
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_LAST_LENGTH = datetime.datetime(1910, 1, 1)


def read(content: bytes, wanted: str | None) -> list[Grid]:
    import openpyxl

    def sheets(*, values: bool) -> list[Any]:
        return _chosen(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values).worksheets, wanted)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            saved = sheets(values=True)
            formulas = sheets(values=False) if _has_formulas(content) else [None] * len(saved)
            return [
                Grid(*stack_rows(_rows(sheet, twin)), place="row", sheet=sheet.title)
                for sheet, twin in zip(saved, formulas, strict=True)
            ]
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError("is a damaged workbook, or an Office file that is not xlsx. Save it as xlsx or CSV.") from None


def _has_formulas(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = (each for each in archive.infolist() if "worksheets/" in each.filename)
        return any(_FORMULA.search(archive.open(each).read(each.file_size)) for each in sheets)


def _chosen(sheets: list[Any], wanted: str | None) -> list[Any]:
    if wanted is None:
        return sheets
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == str(wanted).strip().casefold()]
    found = named or [sheet for place, sheet in enumerate(sheets, 1) if str(place) == str(wanted)]
    if not found:
        raise InputError(f"is {quote(wanted)}. {suggest(wanted, [sheet.title for sheet in sheets])}", "--sheet")
    return found


def _rows(sheet: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    """`formulas` is the same sheet with its formulas in place of their values, or None if it has none."""
    sheet.reset_dimensions()  # some exporters declare a wrong size
    epoch = sheet.parent.epoch
    if formulas is None:
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, [_text(value, epoch) for value in values]
        return
    formulas.reset_dimensions()
    # A program that cannot calculate saves nothing for a formula, or else saves 0 for every one.
    pairs = (pair for rows in zip(sheet.rows, formulas.rows, strict=True) for pair in zip(*rows, strict=True))
    recalculates = sheet.parent.calculation is not None and sheet.parent.calculation.fullCalcOnLoad
    all_zero = recalculates and all(_is_zero(cell.value) for cell, twin in pairs if twin.data_type == "f")

    def text(cell: Any, twin: Any) -> str:
        unsaved = cell.value is None and cell.data_type != "str"  # a formula may give an empty text
        is_placeholder = all_zero and cell.value is not None
        return UNCALCULATED if twin.data_type == "f" and (unsaved or is_placeholder) else _text(cell.value, epoch)

    for line, (cells, twins) in enumerate(zip(sheet.rows, formulas.rows, strict=True), 1):
        yield line, list(map(text, cells, twins))


def _is_zero(value: object) -> bool:
    return value in (None, 0, datetime.time(), datetime.timedelta())


def _text(value: object, epoch: datetime.datetime) -> str:
    if isinstance(value, datetime.datetime) and epoch <= value < _LAST_LENGTH:
        # A length of a day or more, in a cell formatted as h:mm. Excel's 1900 has a 29 February.
        value = value - epoch - datetime.timedelta(days=value < datetime.datetime(1900, 3, 1))
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else str(value)
