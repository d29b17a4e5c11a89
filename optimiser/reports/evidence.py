"""The sections of a report that say how far to trust it, and how to run it again."""

from collections.abc import Iterator, Mapping
from typing import Any

from optimiser.durations import Duration
from optimiser.errors import InputError
from optimiser.models import paths
from optimiser.models.exhibits import Axis, Listing, Section
from optimiser.models.registry import build_model, kinds
from optimiser.reports import sentences
from optimiser.reports.evaluation_page import is_of_a_part, metric_listings
from optimiser.studies.choices import show_value
from optimiser.studies.result import ResultData
from optimiser.units import format_quantity

CONFIDENCE = "How sure it is"


def confidence(result: ResultData) -> Section:
    facts = [
        ("method", f"{result.method} ({result.quality})" if result.method != result.quality else result.method),
        ("search", f"{result.engine}, {result.evaluations:,} solved" + (", interrupted" if result.interrupted else "")),
        ("proof", result.proof or "none"),
    ]
    if result.evaluation and (error := result.evaluation.error) is not None:
        if result.quality == "simulated":
            facts.append(("sampling error", f"within ±{error:.2%}, with 95% confidence"))
        else:
            beyond = ", on top of the approximation's own" if result.quality == "approximate" else ""
            facts.append(("numerical error", f"about {error:.1g} of each value{beyond}" if error else "rounding only"))
    unchecked = "not needed, since the values are exact" if result.quality == "exact" else "not run"
    check = result.verification
    facts.append(("simulation check", f"{check.verdict}. {check.summary}" if check else unchecked))
    listings = [Listing("", (Axis(""), Axis("")), tuple(facts)), *_simulated(result)]
    if result.evaluation and result.evaluation.intervals:
        listings += metric_listings(result.evaluation, "The metrics of the recommendation")
    if result.assumptions:
        listings.append(Listing("Assumptions", (Axis(""),), tuple((text,) for text in result.assumptions)))
    paragraphs = [sentences.grounds(result), *(f"Warning: {warning}" for warning in result.warnings)]
    if result.analysis:
        paragraphs += [*result.analysis.notes, *result.analysis.left_out]
    elif not result.schedule or result.schedule.sizing == "steady-state":
        why = ", because the run was interrupted" if result.interrupted else ""
        paragraphs.append(f"Headroom, sensitivity and naive advice were not worked out{why}.")
    return Section(CONFIDENCE, tuple(paragraphs), tuple(listings))


def _simulated(result: ResultData) -> Iterator[Listing]:
    if not (check := result.verification):
        return

    def show(name: str, value: float) -> str:
        return format_quantity(value, result.dimensions[name], result.time_unit)

    rows = tuple(
        (
            name,
            show(name, check.predicted[name]),
            show(name, check.metrics[name]),
            f"{show(name, low)} to {show(name, high)}",
        )
        for name, (low, high) in check.intervals.items()
        if name in check.predicted and name in result.dimensions and low < high and not is_of_a_part(name)
    )
    if rows:
        yield Listing(
            "The simulation check", tuple(map(Axis, ("metric", "predicted", "simulated", "95% interval"))), rows
        )


def inputs(result: ResultData) -> Section:
    made = f"Made by optimiser {result.version} with seed {result.seed}."
    if not result.study:
        return Section("Inputs", (made,))
    if result.kind not in kinds():
        return Section("Inputs", (made,), code=study_file(result.study))
    profile = " and the same --profile" if result.schedule else " and the same logs" if result.history else ""
    again = f"To repeat it, save the file below as study.toml and use optimiser run study.toml{profile}."
    return Section("Inputs", (f"{made} {again}",), tuple(_given(result)), code=study_file(result.study))


def study_file(study: Mapping[str, Any]) -> str:
    """The study as TOML. The report's heading is its title."""
    import tomlkit

    document = tomlkit.document()
    for name, value in study.items():
        if name != "title" and value != {}:
            document[name] = _toml(value, table_depth=2 if name == "scenarios" else 1)
    return tomlkit.dumps(document)


def _toml(value: Any, table_depth: int = 0) -> Any:
    """Tables get a heading down to `table_depth`, and are inline below it."""
    import tomlkit

    if isinstance(value, Mapping):
        table = tomlkit.table() if table_depth > 0 else tomlkit.inline_table()
        for name, item in value.items():
            nested = isinstance(item, Mapping) and item and all(isinstance(each, Mapping) for each in item.values())
            table[name] = _toml(item, table_depth if nested and table_depth else max(0, table_depth - 1))
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_toml, value))
        return array.multiline(any(isinstance(item, Mapping) for item in value))
    return "unlimited" if value is None else value


def _given(result: ResultData) -> Iterator[Listing]:
    """The model's fields in the units in which people would say them."""
    data = {"time_unit": result.time_unit, **result.study["model"]}
    for path, value in (result.closest.choice if result.closest else result.choice).items():
        if paths.written_value(data, path) is None:
            paths.assign(data, path, value)
    try:
        model = build_model(data)
    except InputError:  # another release may have saved it, and the file below says everything
        return
    rows = tuple(
        (
            path,
            value.describe(result.time_unit)
            if isinstance(value, Duration)
            else show_value(value, role.dimension, result.time_unit),
        )
        for path, value, role in paths.leaves(model)
        if paths.written_value(result.study["model"], path) is not None
    )
    yield Listing("The model as given", (Axis("field"), Axis("value")), rows)
