"""What to show of a result: one screen for the terminal, and the whole report."""

from dataclasses import replace

from optimiser.models.exhibits import Page, Section
from optimiser.reports import decision, evidence, robustness, sentences
from optimiser.reports.hindsight import hindsight
from optimiser.reports.schedule import schedule_sections
from optimiser.studies.result import ResultData

_SCREEN_ROWS = 8


def summary_page(result: ResultData) -> Page:
    """The decision, its requirements and its headroom."""
    verdict = result.verification if result.status != "infeasible" else None
    confirmed = verdict.summary if verdict and verdict.verdict == "confirmed" else ""
    grounds = tuple(filter(None, (sentences.grounds(result), confirmed)))
    headroom = robustness.headroom_sentences(result)
    sections: tuple[Section, ...]
    if result.schedule:
        peak = (f"At the busiest interval: {' '.join(headroom)}",) if headroom and result.choice else ()
        sections = *schedule_sections(result.schedule), Section("", (*peak, *grounds))
    else:
        found = result.evaluation
        tables = [each for each in found.listings if each.instructs] if found else decision.choice_tables(result)
        listings = (*tables, *decision.front(result, _SCREEN_ROWS))
        listings += tuple(decision.requirements(result, _SCREEN_ROWS))
        opening = (*sentences.costs(result), *(found.notes if found else ()))
        logs = (replace(hindsight(result.history, result), title=""),) if result.history else ()
        sections = Section("", opening, listings), *logs, Section("", (*headroom, *grounds))
    return Page(result.title, result.time_unit, sections, result.headline, result.warnings)


def report_page(result: ResultData) -> Page:
    """The warnings are under "How sure it is", and the first section points to them."""
    sections = list(schedule_sections(result.schedule)) if result.schedule else []
    if not result.schedule or (result.choice and result.schedule.sizing == "steady-state"):
        first = decision.decision(result)
        if result.schedule:
            scope = "This section and the next four are about the busiest interval alone."
            first = replace(first, title="The busiest interval", paragraphs=(scope, *first.paragraphs))
        sections += [first, *([hindsight(result.history, result)] if result.history else []), decision.margins(result)]
        sections += [robustness.headroom(result), robustness.sensitivity(result)]
        sections += [] if result.history else [robustness.naive(result)]
    sections += [evidence.confidence(result), evidence.inputs(result)]
    if count := len(result.warnings):
        pointer = f'Read the {"warning" if count == 1 else f"{count} warnings"} under "{evidence.CONFIDENCE}" as well.'
        sections[0] = replace(sections[0], paragraphs=(*sections[0].paragraphs, pointer))
    filled = [each for each in sections if each.paragraphs or each.listings or each.charts or each.code]
    return Page(result.title, result.time_unit, tuple(filled), result.headline)
