"""Tidy rows as CSV, and a page with its rows as a workbook. Text in them is never a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from optimiser.models.exhibits import Axis, Listing, Page
from optimiser.reports.text import one_line, printable
from optimiser.units import Dimension

Rows = Sequence[Mapping[str, Any]]
_FORMULA = re.compile(r"\s*[=+\-@]")
_LONGEST_CELL = 32_767
_ROW_PIXELS = 20
_PICTURE_WIDTH = 500


def _columns(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _heading(column: Axis, unit: str) -> str:
    """With the unit of the bare numbers under it."""
    return column.label + {Dimension.TIME: f" ({unit})", Dimension.RATE: f" (per {unit})"}.get(column.dimension, "")


def _raw(listing: Listing) -> list[list[float | str]]:
    return [[math.inf if cell is None else cell for cell in row] for row in listing.rows]


def main_rows(page: Page) -> Rows:
    """The longest table of a page."""
    listings = [listing for section in page.sections for listing in section.listings]
    longest = max(listings, key=lambda listing: len(listing.rows), default=Listing("", (), ()))
    names = [_heading(column, page.time_unit) or f"column {place}" for place, column in enumerate(longest.columns, 1)]
    return [dict(zip(names, row, strict=True)) for row in _raw(longest)]


def to_csv(rows: Rows) -> bytes:
    """CSV has no types, so text that a spreadsheet would run gets the apostrophe that marks it as text."""

    def guarded(values: Iterable[object]) -> list[object]:
        return [
            ("'" if _FORMULA.match(value) else "") + one_line(value) if isinstance(value, str) else value
            for value in values
        ]

    out, names = io.StringIO(), _columns(rows)
    csv.writer(out, lineterminator="\n").writerows(map(guarded, [names, *(map(row.get, names) for row in rows)]))
    # Without a byte-order mark, Excel reads the file in a legacy code page.
    return out.getvalue().encode("ascii" if out.getvalue().isascii() else "utf-8-sig")


def to_xlsx(page: Page, rows: Rows, rows_title: str) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    book.properties.creator = "optimiser"
    book.active.title = "Report"
    _write_page(book.active, page)
    if rows:
        sheet, names = book.create_sheet(rows_title), _columns(rows)
        for cell in _append(sheet, names, bold=True):
            sheet.column_dimensions[cell.column_letter].width = max(12, len(cell.value) + 4)
        for row in rows:
            _append(sheet, map(row.get, names))
        sheet.freeze_panes, sheet.auto_filter.ref = "A2", sheet.dimensions
    if any(section.charts for section in page.sections):
        _write_charts(book.create_sheet("Charts"), page)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def _append(sheet: Any, values: Iterable[object], *, bold: bool = False) -> list[Any]:
    from openpyxl.cell import Cell
    from openpyxl.styles import Font

    row = []
    for value in values:
        if isinstance(value, float) and not math.isfinite(value):
            value = str(value)
        cell = Cell(sheet, value=printable(value)[:_LONGEST_CELL] if isinstance(value, str) else value)
        if isinstance(value, str):
            cell.data_type = "s"
            if _FORMULA.match(value):  # so that it stays text when someone edits the cell
                cell.quotePrefix = True
        if bold:
            cell.font = Font(bold=True)
        row.append(cell)
    sheet.append(row)
    return row


def _write_page(sheet: Any, page: Page) -> None:
    def lines(texts: Iterable[str], *, bold: bool = False) -> None:
        for text in filter(None, texts):
            _append(sheet, [text], bold=bold)

    lines([page.title, page.headline], bold=True)
    lines(f"Warning: {warning}" for warning in page.warnings)
    for section in page.sections:
        sheet.append([])
        lines([section.title], bold=True)
        lines(section.paragraphs)
        for listing in section.listings:
            sheet.append([])
            lines([listing.title], bold=True)
            _append(sheet, [_heading(column, page.time_unit) for column in listing.columns], bold=True)
            for row in _raw(listing):
                for cell, column in zip(_append(sheet, row), listing.columns, strict=True):
                    cell.number_format = "0.00%" if column.dimension is Dimension.SHARE else "General"
        lines([*section.code.splitlines(), *section.footnotes])
    for letter in "ABCDEFGHIJKL":
        sheet.column_dimensions[letter].width = 42 if letter == "A" else 22


def _write_charts(sheet: Any, page: Page) -> None:
    from openpyxl.drawing.image import Image

    from optimiser.reports.charts import png

    row = 1
    for chart in (chart for section in page.sections for chart in section.charts):
        picture = Image(io.BytesIO(png((chart,), page.time_unit)))
        picture.width, picture.height = _PICTURE_WIDTH, round(_PICTURE_WIDTH * picture.height / picture.width)
        sheet.add_image(picture, f"A{row}")
        row += picture.height // _ROW_PIXELS + 2
