"""Reports as files, in the format that the extension names."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optimiser.documents import to_json
from optimiser.errors import InputError
from optimiser.files import check_writable, write_atomically
from optimiser.models.exhibits import Page
from optimiser.reports.markdown import to_markdown
from optimiser.reports.spreadsheets import Rows, main_rows, to_csv, to_xlsx

if TYPE_CHECKING:
    from optimiser.studies.result import ResultData

FORMATS = (".html", ".md", ".csv", ".xlsx", ".json")
PICTURES = (".png", ".svg")
_ALIASES = {".htm": ".html", ".markdown": ".md"}
Destination = str | PathLike[str]


def _format(path: Path) -> str:
    return _ALIASES.get(path.suffix.lower(), path.suffix.lower())


def check_report_path(path: Destination, *, pictures: bool = False) -> None:
    """Fail before the work starts if a report cannot go to `path`."""
    path = Path(path)
    check_writable(path)
    known = FORMATS + PICTURES * pictures
    if _format(path) not in known:
        found = f"the extension {path.suffix}" if path.suffix else "no extension"
        raise InputError(f"has {found}, which names no report format. Use one of {', '.join(known)}.", file=str(path))


def write_report(result: "ResultData", path: Destination) -> None:
    """The report of a study: HTML, Markdown, CSV, xlsx or JSON."""
    from optimiser.reports.pages import report_page

    check_report_path(path)
    rows_title = "Candidates" if not result.schedule else "Roster" if result.schedule.shifts else "Schedule"
    write_page(report_page(result), path, result.to_dict(), result.rows(), rows_title)


def write_page(
    page: Page, path: Destination, data: Mapping[str, Any], rows: Rows | None = None, rows_title: str = "Table"
) -> None:
    """`data` is what a JSON file holds, and `rows` what a CSV does: by default, the page's longest table."""
    path = Path(path)
    check_report_path(path, pictures=True)
    content: str | bytes
    match _format(path):
        case ".json":
            content = to_json(data) + "\n"
        case ".csv":
            content = to_csv(main_rows(page) if rows is None else rows)
        case ".xlsx":
            content = to_xlsx(page, rows or (), rows_title)
        case ".md":
            content = to_markdown(page)
        case ".html":
            from optimiser.reports.web import to_html

            content = to_html(page)
        case picture:
            from optimiser.reports.charts import png, svg

            charts = tuple(chart for section in page.sections for chart in section.charts)
            if not charts:
                raise InputError("cannot be drawn: there is nothing to chart. Use .html or .csv.", file=str(path))
            content = svg(charts, page.time_unit) if picture == ".svg" else png(charts, page.time_unit, 200)
    write_atomically(path, content)
