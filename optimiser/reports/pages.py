"""What to show of a result: one screen for the terminal, and the whole report."""

from dataclasses import replace

from optimiser.models.exhibits import Page, Section
from optimiser.reports import decision, evidence, robustness
from optimiser.studies import wording
from optimiser.studies.result import Result

_SCREEN_ROWS = 8


def summary_page(result: Result) -> Page:
    """The decision, its requirements and its headroom."""
    if result.schedule:
        sections = [result.schedule.section(result.time_unit), Section("", (wording.grounds(result),))]
        return Page(result.title, result.time_unit, tuple(sections), result.headline, result.warnings)
    listings = (*decision.front(result, _SCREEN_ROWS), *decision.requirements(result, _SCREEN_ROWS))
    tabled = any(
        isinstance(value, list) and any(isinstance(row, dict) for row in value) for value in result.choice.values()
    )
    if tabled and result.evaluation:
        listings += result.evaluation.listings
    verdict = result.verification
    checked = [verdict.summary.partition(" Simulated against")[0]] if verdict and verdict.verdict == "confirmed" else []
    sections = [
        Section("", _paragraph(wording.costs(result)), listings),
        Section("", (*robustness.headroom_sentences(result), *_paragraph([wording.grounds(result), *checked]))),
    ]
    return Page(result.title, result.time_unit, tuple(sections), result.headline, result.warnings)


def _paragraph(sentences: list[str]) -> tuple[str, ...]:
    return (" ".join(sentences),) if sentences else ()


def report_page(result: Result) -> Page:
    """The warnings are under "How sure it is", and the first section points to them."""
    sections = [
        decision.decision(result),
        decision.margins(result),
        robustness.headroom(result),
        robustness.sensitivity(result),
        robustness.naive(result),
        evidence.confidence(result),
        evidence.inputs(result),
    ]
    if result.schedule:
        sections[0] = result.schedule.section(result.time_unit)
    if count := len(result.warnings):
        pointer = f'Read the {"warning" if count == 1 else f"{count} warnings"} under "{evidence.CONFIDENCE}" as well.'
        sections[0] = replace(sections[0], paragraphs=(*sections[0].paragraphs, pointer))
    filled = [each for each in sections if each.paragraphs or each.listings or each.charts or each.code]
    return Page(result.title, result.time_unit, tuple(filled), result.headline)
