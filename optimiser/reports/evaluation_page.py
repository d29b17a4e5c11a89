"""What to show of one evaluation. `evaluate` has to start quickly, so this imports nothing heavy."""

import math
import re
from collections.abc import Collection, Iterator

from optimiser.models.evaluation import Evaluation
from optimiser.models.exhibits import Axis, Listing, Page, Section

_OF_A_PART = re.compile(r"([a-z]+\..+)\.([a-z_]+)")
"""Such as `stages.2.mean_response`, but not `response_p99.9`."""


def evaluation_page(evaluation: Evaluation, title: str = "", asked: Collection[str] = ()) -> Page:
    section = Section("", evaluation.notes, (*metric_listings(evaluation, asked=asked), *evaluation.listings))
    quality = "" if evaluation.method == evaluation.quality else f" ({evaluation.quality})"
    headline = f"Method: {evaluation.method}{quality}." if evaluation.stable else "Unstable."
    return Page(title, evaluation.time_unit, (section,), headline, evaluation.warnings)


def is_of_a_part(name: str) -> bool:
    return _OF_A_PART.fullmatch(name) is not None


def metric_listings(evaluation: Evaluation, title: str = "", asked: Collection[str] = ()) -> Iterator[Listing]:
    """The metrics of the whole, and any `asked` for by name. Then a row for each part, unless the model lists them."""
    spread = "bounds" if evaluation.quality == "bound" else "95% interval"
    columns = (Axis("metric"), Axis("value"), *([Axis(spread)] if evaluation.intervals else []))
    rows = []
    parts: dict[str, dict[str, str]] = {}
    for name in evaluation.metrics:
        low, high = evaluation.intervals.get(name, (0.0, 0.0))
        if name not in asked and (match := _OF_A_PART.fullmatch(name)):
            noisy = evaluation.quality == "simulated" and low < high < math.inf
            error = f" ± {evaluation.show(name, (high - low) / 2)}" if noisy else ""
            parts.setdefault(match[1], {})[match[2]] = evaluation.show(name) + error
        else:
            ends = f"{evaluation.show(name, low)} to {evaluation.show(name, high)}" if low < high else ""
            rows.append((name, evaluation.show(name), ends)[: len(columns)])
    yield Listing(title, columns, tuple(rows))
    for names in () if evaluation.listings else dict.fromkeys(tuple(cells) for cells in parts.values()):
        alike = tuple((part, *cells.values()) for part, cells in parts.items() if tuple(cells) == names)
        yield Listing("", (Axis("part"), *map(Axis, names)), alike)
