"""A page as one HTML file that needs no network, script or font."""

import re
from functools import cache
from importlib.resources import files
from itertools import count

from jinja2 import Environment, StrictUndefined, Template

from optimiser.models.exhibits import Chart, Listing, Page
from optimiser.reports.text import cells, figure_columns, in_reading_order, printable

_PHONE_CHARACTERS = 46
_GAP, _FIRST_COLUMN, _LONGEST_WORD = 2, 13, 19  # in characters


def to_html(page: Page) -> str:
    return printable(_template("page.html").render(page=page, stylesheet=stylesheet(), blocks=to_blocks(page))) + "\n"


def to_blocks(page: Page, salt: str = "") -> str:
    """All but the page's title, to go inside a document. Blocks with different `salt` can share one."""
    numbers = count()

    def inline(chart: Chart) -> str:
        from optimiser.reports.charts import svg

        drawn = svg([chart], page.time_unit, salt=f"{salt}{next(numbers)}")
        opening = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', drawn)
        assert opening
        return f"<svg {opening[1]}>{drawn[opening.end() :]}"

    return printable(_template("blocks.html").render(page=page, inline=inline))


def stylesheet() -> str:
    return _resource("report.css")


def _is_wide(listing: Listing, unit: str) -> bool:
    """Whether the columns need more room than a phone has. Text can wrap; figures and the words of a heading cannot."""
    rows, needed = cells(listing, unit), 0
    for place, (column, is_figure) in enumerate(zip(listing.columns, figure_columns(listing), strict=True)):
        texts = [row[place] for row in rows]
        if is_figure:
            widths = [len(text) for text in texts]
        else:
            widths = [min(len(word), _LONGEST_WORD) for text in texts for word in text.split()]
            widths += [_FIRST_COLUMN] if place == 0 else []
        needed += _GAP + max([0, *widths, *map(len, column.label.split())])
    return len(listing.columns) > 2 and needed > _PHONE_CHARACTERS


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


@cache
def _template(name: str) -> Template:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.tests["listing"] = lambda exhibit: isinstance(exhibit, Listing)
    environment.globals.update(
        cells=cells, figure_columns=figure_columns, in_reading_order=in_reading_order, is_wide=_is_wide
    )
    return environment.from_string(_resource(name))
