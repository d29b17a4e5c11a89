"""What to show of a result, as a Page that every format renders."""

from optimiser.models.exhibits import Axis, Listing, Page, Section
from optimiser.studies.result import Result
from optimiser.units import format_quantity


def summary_page(result: Result) -> Page:
    """What the terminal shows."""
    rows = tuple(
        (
            check.label,
            format_quantity(check.value, check.dimension, result.time_unit),
            "binds" * (check == result.binding),
        )
        for check in result.requirements
    )
    listings = (Listing("", (Axis("requirement"), Axis("value"), Axis("")), rows),) if rows else ()
    evaluation = result.evaluation
    sections = [
        Section("", evaluation.notes if evaluation else (), listings + (evaluation.listings if evaluation else ()))
    ]
    if result.schedule:
        sections.append(result.schedule.section(result.time_unit))
    grounds = [f"{result.status}, by the {result.method} method ({result.quality}). {result.proof}"]
    sections.append(Section("", (*grounds, *([result.verification.summary] if result.verification else []))))
    return Page(result.title, result.time_unit, tuple(sections), result.headline, result.warnings)


report_page = summary_page
