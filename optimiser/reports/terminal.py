"""Pages on the terminal. Text goes through `rich.text.Text`, so that nothing in it is read as markup."""

from collections.abc import Iterator

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from optimiser.models.exhibits import Listing, Page, Section
from optimiser.reports.text import cells, figure_columns, one_line, printable

_ENDLESS = 100_000
_GAP = 2
_INDENT = "  "


def print_page(page: Page) -> None:
    """Warnings are left to the caller, who sends them to standard error. Piped lines are never wrapped."""
    console = Console(highlight=False)
    if not console.is_terminal:
        console = Console(highlight=False, width=_ENDLESS, height=_ENDLESS)
    opening = [Text(one_line(text), style="bold") for text in (page.title, page.headline) if text]
    blocks = [block for section in page.sections for block in _blocks(section, page.time_unit, console) if block]
    if page.sections and page.sections[0].paragraphs and not page.sections[0].title:
        opening += blocks.pop(0)
    for place, block in enumerate(filter(None, [opening, *blocks])):
        if place:
            console.print()
        for text in block:
            for line in text.wrap(console, console.width):
                line.rstrip()
                console.print(line, soft_wrap=True)
    if code := "\n".join(section.code for section in page.sections if section.code):
        console.print(Text(f"\n{printable(code).rstrip()}"), soft_wrap=True)


def _blocks(section: Section, unit: str, console: Console) -> Iterator[list[Text]]:
    """Runs of lines, with a blank line to go between them."""
    title = [Text(one_line(section.title), style="bold")] if section.title else []
    tables = [list(_listing(listing, unit, console)) for listing in section.listings if listing.rows]
    prose = [Text(one_line(text)) for text in section.paragraphs]
    yield title + (prose or (tables.pop(0) if tables else []))
    yield from tables
    yield [Text(one_line(text), style="dim") for text in section.footnotes]


def _listing(listing: Listing, unit: str, console: Console) -> Iterator[Text]:
    if listing.title:
        yield Text(one_line(listing.title))
    labels, rows = [one_line(column.label) for column in listing.columns], cells(listing, unit)
    figures = figure_columns(listing)
    widths = [max(map(cell_len, column)) for column in zip(labels, *rows, strict=True)]
    least = [
        max(map(cell_len, [*label.split(), *(column if figure else " ".join(column).split()), " "]))
        for label, figure, column in zip(labels, figures, zip(*rows, strict=True), strict=True)
    ]
    room = console.width - len(_INDENT) - _GAP * (len(labels) - 1)
    if sum(least) > room:
        yield from _records(labels, rows)
        return
    while sum(widths) > room:
        widths[max(range(len(widths)), key=lambda place: widths[place] - least[place])] -= 1
    table = Table(box=None, padding=(0, _GAP, 0, 0), pad_edge=False, header_style="dim", show_header=any(labels))
    for label, figure, width in zip(labels, figures, widths, strict=True):
        table.add_column(Text(label), justify="right" if figure else "left", width=width, overflow="fold")
    for place, row in enumerate(rows):
        table.add_row(*map(Text, row), style="bold" if place == listing.highlight else None)
    for line in console.render_lines(table, pad=False):
        text = Text.assemble(_INDENT, *((part.text, part.style or "") for part in line))
        text.rstrip()
        yield text


def _records(labels: list[str], rows: list[list[str]]) -> Iterator[Text]:
    """For a terminal too narrow for the columns: each row as a short list, so that no figure is cut."""
    for row in rows:
        for place, (label, cell) in enumerate(zip(labels, row, strict=True)):
            if cell:
                indent = 2 * _INDENT if place else _INDENT
                yield Text(f"{indent}{label}: {cell}" if label else f"{indent}{cell}")
