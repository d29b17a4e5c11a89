"""A page as one HTML file that needs no network, script or font."""

import re
from importlib.resources import files
from itertools import count

from jinja2 import Environment, StrictUndefined

from optimiser.models.exhibits import Chart, Listing, Page
from optimiser.reports.text import cells, figure_columns, in_reading_order, printable


def to_html(page: Page) -> str:
    numbers = count()

    def inline(chart: Chart) -> str:
        from optimiser.reports.charts import svg

        drawn = svg([chart], page.time_unit, salt=str(next(numbers)))
        opening = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', drawn)
        assert opening
        return f"<svg {opening[1]}>{drawn[opening.end() :]}"

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.tests["listing"] = lambda exhibit: isinstance(exhibit, Listing)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    helpers = {"cells": cells, "figure_columns": figure_columns, "in_reading_order": in_reading_order, "inline": inline}
    return printable(template.render(page=page, **helpers)) + "\n"
