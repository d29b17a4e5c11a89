"""The worker's tasks for a study: its answer, in stages so that the decision comes first, and its reports."""

import math
import tempfile
import time
from base64 import b64encode
from collections.abc import Iterator
from contextlib import chdir, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from optimiser.api.request import RunRequest
from optimiser.api.sources import Sources
from optimiser.documents import parse_toml
from optimiser.errors import InputError
from optimiser.models.exhibits import Chart, Page, Section
from optimiser.objectives.objective import Objective
from optimiser.reports import decision, sentences
from optimiser.reports.pages import report_page, summary_page
from optimiser.reports.result import Result
from optimiser.reports.web import to_blocks
from optimiser.reports.writing import write_report
from optimiser.search.session import Session
from optimiser.studies.analysis import analyse, first_charts
from optimiser.studies.reading import StudyReader
from optimiser.studies.running import Options
from optimiser.units import format_number
from optimiser.web.forms import suggestions
from optimiser.web.worker import Send

_PROGRESS_SECONDS = 0.25


def answer(send: Send, *, study: str, saved: Path, profile: Path | None, reading: dict[str, Any]) -> None:
    """Sends the decision, then the main chart, then the whole report. The result is written to `saved`."""
    document = parse_toml(study)
    with chdir(profile.parent if profile else Path()):  # so that messages give the file's name alone
        try:
            request = RunRequest(document, {}, {}, Sources(reading, profile=profile and Path(profile.name)), {})
        except InputError:
            with suppress(InputError):  # the lists are what helps to mend a target
                send({"suggestions": suggestions(StudyReader(document).model())})
            raise
        objective, progress = request.study.objective, _Progress(send)
        send({"suggestions": suggestions(objective.model)})
        objective.watch(progress.simulation)
        result = request.answer(Options(analyse=profile is not None, progress=progress.search))
    send({"summary": _summary(result)})
    if chart := next(_main_charts(result, objective), None):
        send({"chart": _drawn(chart, result)})
    send({"progress": "Working out headroom and sensitivity"})
    if profile is None and not result.interrupted:  # a schedule has had whatever analysis suits it
        result = Result.of(analyse(result, objective))
    page = report_page(result)
    if chart is None and (chart := next((each for section in page.sections for each in section.charts), None)):
        send({"chart": _drawn(chart, result)})
    write_report(result, saved)
    send({"summary": _summary(result), "report": to_blocks(replace(page, headline=""))})


def report(send: Send, *, saved: Path, extension: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"report{extension}")
        write_report(Result.load(saved), path)
        send({"content": b64encode(path.read_bytes()).decode()})


def _summary(result: Result) -> dict[str, Any]:
    """What the terminal shows, in two parts so that the chart can go between them; and the figures to pin."""
    page = summary_page(result)
    first = 0 if result.schedule else 1  # a schedule's table is long, and its chart says it sooner
    rest = tuple(replace(section, charts=()) for section in page.sections[first:])
    return {
        "top": to_blocks(replace(page, sections=page.sections[:first])),
        "bottom": to_blocks(Page("", page.time_unit, rest)),
        "feasible": result.status != "infeasible",
        "headline": result.headline,
        "grounds": sentences.grounds(result),
        "warnings": result.warnings,
        "figures": list(_figures(result)),
    }


def _figures(result: Result) -> Iterator[tuple[Any, ...]]:
    if result.schedule is None:
        for listing in decision.comparison(result, {"answer": result.chosen or result.closest}):
            yield from listing.rows
    elif result.schedule.total_cost is not None:
        yield "total cost", format_number(result.schedule.total_cost, 4)


def _main_charts(result: Result, objective: Objective) -> Iterator[Chart]:
    """The best first: the schedule, the Pareto front, or the tightest target against the first varied field."""
    if result.schedule:
        yield from (chart for section in summary_page(result).sections for chart in section.charts)
    elif result.front:
        yield from decision.decision(result).charts
    else:
        charts = first_charts(result, objective)
        yield from sorted(charts, key=lambda chart: all(mark.label != "target" for mark in chart.marks))


def _drawn(chart: Chart, result: Result) -> str:
    return to_blocks(Page("", result.time_unit, (Section("", charts=(chart,)),)), salt="main")


class _Progress:
    def __init__(self, send: Send) -> None:
        self._send, self._due = send, time.monotonic() + _PROGRESS_SECONDS

    def simulation(self, events: int, budget: int, width: float) -> None:
        reached = f", within ±{width:.1%}" if math.isfinite(width) else ""
        self._update(f"Simulating: {events / 1e6:,.0f} million events{reached}")

    def search(self, session: Session) -> None:
        self._update(f"Searching: {session.evaluations:,} tried")

    def _update(self, text: str) -> None:
        if time.monotonic() >= self._due:
            self._send({"progress": text})
            self._due = time.monotonic() + _PROGRESS_SECONDS
