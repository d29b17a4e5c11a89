"""What a search on logs adds to a report: what each quarter needed, beside the model's own advice."""

from optimiser.models.exhibits import Axis, Listing, Section
from optimiser.reports.sentences import show_fate
from optimiser.studies.choices import show_choice
from optimiser.studies.findings import Hindsight
from optimiser.studies.result import ResultData
from optimiser.units import Dimension, format_quantity


def hindsight(history: Hindsight, result: ResultData) -> Section:
    def time(value: float) -> str:
        return format_quantity(value, Dimension.TIME, result.time_unit)

    rows = [
        (
            f"quarter {place} ({time(need.start)} to {time(need.end)})",
            need.note or show_choice(need.choice or {}, result),
        )
        for place, need in enumerate(history.quarters, 1)
    ]
    if rows and result.choice:
        rows.append((f"the whole log ({time(history.length)})", show_choice(result.choice, result)))
    paragraphs = [*_model_advice(history, result)]
    if rows:
        paragraphs.append("The quarters show how much this log varies. The next period can fall outside their range.")
    listings = (Listing("", (Axis("part of the log"), Axis("needed")), tuple(rows)),) if rows else ()
    return Section("What the logs needed", tuple(paragraphs), listings, footnotes=history.notes)


def _model_advice(history: Hindsight, result: ResultData) -> list[str]:
    if (advice := history.model) is None:
        return []
    opening = f"The model alone ({advice.assumption})" if advice.assumption else "The model alone"
    if advice.promised is None:
        return [f"{opening} finds nothing that meets the requirements."]
    which = show_choice(advice.promised.choice, result)
    if not which or advice.promised.choice == result.choice:
        return [f"{opening} gives the same advice."] if result.status != "infeasible" else []
    if advice.delivered is None:
        return [f"{opening} advises {which}."]
    fate = "have met the requirements too" if advice.delivered.feasible else show_fate(advice.delivered, result)
    return [f"{opening} advises {which}. On these logs that would {fate}."]
