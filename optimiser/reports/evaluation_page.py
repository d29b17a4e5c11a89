"""What to show of one evaluation."""

from optimiser.models.evaluation import Evaluation
from optimiser.models.exhibits import Axis, Listing, Page, Section


def evaluation_page(evaluation: Evaluation, title: str = "") -> Page:
    spread = "bounds" if evaluation.quality == "bound" else "95% interval"
    columns = (Axis("metric"), Axis("value"), *([Axis(spread)] if evaluation.intervals else []))
    rows = []
    for name in evaluation.metrics:
        ends = " to ".join(evaluation.show(name, end) for end in evaluation.intervals.get(name, ()))
        rows.append((name, evaluation.show(name), ends)[: len(columns)])
    section = Section("", evaluation.notes, (Listing("", columns, tuple(rows)), *evaluation.listings))
    headline = f"Method: {evaluation.method} ({evaluation.quality})." if evaluation.stable else "Unstable."
    return Page(title, evaluation.time_unit, (section,), headline, evaluation.warnings)
