"""Numbers and users' text as every format shows them."""

import math
import re
from collections.abc import Iterator

from optimiser.models.exhibits import Axis, Chart, Listing, Section
from optimiser.units import format_quantity

# Controls drive terminals and are illegal in XML; direction overrides reorder the text around them.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_FIGURE = re.compile(r"[-+±<>]?[0-9]")
_LONGEST_FIGURE = 26
_LONG_LISTING = 16


def printable(text: str) -> str:
    """`text` without the characters that a terminal or a file format would act on."""
    return _UNSAFE.sub("\ufffd", text)


def one_line(text: str) -> str:
    return printable(re.sub(r"[\t\r\n\u2028\u2029]+", " ", text))


def show_cell(cell: float | str | None, column: Axis, unit: str) -> str:
    if isinstance(cell, str):
        return one_line(cell)
    return format_quantity(math.inf if cell is None else cell, column.dimension, unit)


def cells(listing: Listing, unit: str) -> list[list[str]]:
    return [
        [show_cell(cell, column, unit) for cell, column in zip(row, listing.columns, strict=True)]
        for row in listing.rows
    ]


def figure_columns(listing: Listing) -> list[bool]:
    """For each column, whether it holds figures, which line up on the right."""

    def holds_figures(place: int) -> bool:
        column = [row[place] for row in listing.rows]
        texts = [cell for cell in column if isinstance(cell, str)]
        some = len(texts) < len(column) or (place > 0 and any(map(_FIGURE.match, texts)))
        return some and all(len(text) <= _LONGEST_FIGURE for text in texts)

    return [holds_figures(place) for place in range(len(listing.columns))]


def in_reading_order(section: Section) -> Iterator[Listing | tuple[Chart, ...]]:
    """Tables, then the charts as one group; but a long table must not push the charts out of sight."""
    yield from (listing for listing in section.listings if len(listing.rows) <= _LONG_LISTING)
    if section.charts:
        yield section.charts
    yield from (listing for listing in section.listings if len(listing.rows) > _LONG_LISTING)
