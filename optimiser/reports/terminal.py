"""Pages on the terminal. Text goes through `rich.text.Text`, so that nothing in it is read as markup."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from optimiser.models.exhibits import Page
from optimiser.units import format_quantity


def print_page(page: Page) -> None:
    """Warnings are left to the caller, who sends them to standard error."""
    console = Console(highlight=False)
    for text in filter(None, (page.title, page.headline)):
        console.print(Text(text, style="bold"), soft_wrap=True)
    for section in page.sections:
        for text in filter(None, (section.title, *section.paragraphs, section.code)):
            console.print(Text(text), soft_wrap=True)
        for listing in section.listings:
            table = Table(title=Text(listing.title), box=box.SIMPLE_HEAD)
            for column in listing.columns:
                table.add_column(Text(column.label))
            for row in listing.rows:
                cells = (
                    cell
                    if isinstance(cell, str)
                    else format_quantity(float("inf") if cell is None else cell, column.dimension, page.time_unit)
                    for cell, column in zip(row, listing.columns, strict=True)
                )
                table.add_row(*map(Text, cells))
            console.print(table)
