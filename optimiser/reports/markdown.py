"""A page as one Markdown file. Its charts are embedded at the foot, where they leave the source readable."""

import base64
import re

from optimiser.models.exhibits import Chart, Listing, Page
from optimiser.reports.text import cells, figure_columns, in_reading_order, one_line, printable

_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
# Signs that cannot be markup where they stand are left alone: `mean_jobs <= 3`, `4 * servers`.
_MARKUP = re.compile(
    r"[\\`\[\]|$~#&{}]|<(?!=? )|(?<! )>|(?<! )\*|\*(?! )|(?<![^\W_])_|_(?![^\W_])|:(?=//|\w+:)|(?<=www)\.|@"
)
_BLOCK_START = re.compile(r"^([0-9]+(?=[.)](?: |$))|(?=[-+=](?![0-9])))")


def escape(text: str) -> str:
    inline = _MARKUP.sub(lambda sign: _ENTITIES.get(sign[0], f"\\{sign[0]}"), one_line(text).strip())
    return _BLOCK_START.sub(r"\1\\", inline)


def to_markdown(page: Page) -> str:
    blocks = [f"# {escape(page.title or 'optimiser report')}"]
    blocks += [f"**{escape(page.headline)}**"] if page.headline else []
    blocks += [f"> Warning: {escape(warning)}" for warning in page.warnings]
    charts: list[Chart] = []
    for section in page.sections:
        blocks += [f"## {escape(section.title)}"] if section.title else []
        blocks += map(escape, section.paragraphs)
        for exhibit in in_reading_order(section):
            if isinstance(exhibit, Listing):
                blocks += [f"### {escape(exhibit.title)}"] if exhibit.title else []
                blocks.append(_table(exhibit, page.time_unit))
                continue
            for chart in exhibit:
                charts.append(chart)
                blocks.append(f"![{escape(chart.title)}][chart-{len(charts)}]")
        if section.code:
            fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", section.code))])
            blocks.append(f"{fence}\n{printable(section.code).rstrip()}\n{fence}")
        blocks += map(escape, section.footnotes)
    blocks += [f"[chart-{number}]: {_address(chart, page.time_unit)}" for number, chart in enumerate(charts, 1)]
    return "\n\n".join(blocks) + "\n"


def _table(listing: Listing, unit: str) -> str:
    rows = [
        [f"**{text}**" if text and place == listing.highlight else text for text in map(escape, row)]
        for place, row in enumerate(cells(listing, unit))
    ]
    rule = ["--:" if figure else "---" for figure in figure_columns(listing)]
    return "\n".join(f"| {' | '.join(row)} |" for row in ([escape(c.label) for c in listing.columns], rule, *rows))


def _address(chart: Chart, unit: str) -> str:
    from optimiser.reports.charts import png

    return f"data:image/png;base64,{base64.b64encode(png((chart,), unit)).decode()}"
