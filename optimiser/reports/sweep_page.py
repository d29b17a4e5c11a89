"""What to show of a sweep: a table and charts, or for the terminal a table with a column of bars."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from optimiser.models.exhibits import Axis, Chart, Listing, Mark, Page, Section, Series
from optimiser.studies.axes import failing_bands, fate, fitted_axis
from optimiser.studies.choices import show_value
from optimiser.studies.sweep import Point, SweepData
from optimiser.units import Dimension, conversion, format_number, format_quantity

_MOST_CHARTS = 6
_MOST_SERIES = 8
_BAR_WIDTH = 16


@dataclass(frozen=True)
class _Column:
    """A metric or a goal."""

    label: str
    dimension: Dimension
    read: Callable[[Point], float | None]

    def finite(self, point: Point) -> float | None:
        value = self.read(point)
        return value if value is not None and math.isfinite(value) else None

    def drawn(self, point: Point) -> float | None:
        return self.finite(point) if point.stable else None


def _columns(sweep: SweepData) -> list[_Column]:
    """The price comes last, since it is seldom what a sweep is for."""

    def metric(name: str) -> _Column:
        return _Column(name, sweep.dimensions[name], lambda point: point.metrics.get(name))

    def goal(place: int) -> _Column:
        aim = sweep.goals[place]
        return _Column(aim.expression, aim.dimension, lambda point: point.goals[place] if point.goals else None)

    taken = (*sweep.metrics, *sweep.fields)
    goals = [goal(place) for place, aim in enumerate(sweep.goals) if aim.expression not in taken]
    return [*goals, *map(metric, sorted(sweep.metrics, key=lambda name: name == "price"))]


def sweep_page(sweep: SweepData, *, terminal: bool = False) -> Page:
    columns = _columns(sweep)
    qualities = dict.fromkeys((point.method, point.quality) for point in sweep.points if point.stable and point.quality)
    methods = ", ".join(name if name == quality else f"{name} ({quality})" for name, quality in qualities)
    footnotes = [f"Method{'s' if len(qualities) > 1 else ''}: {methods}."] if qualities else []
    if any(quality == "simulated" for _, quality in qualities):
        footnotes[0] += f" ± gives the 95% interval, with seed {sweep.seed}."
    if sweep.requirements:
        footnotes.append(f"The requirements: {'; '.join(sweep.requirements)}.")
    listing = _table(sweep, columns)
    if terminal:
        listing = _with_bars(listing, sweep, columns[0])
    charts = tuple(chart for column in columns[:_MOST_CHARTS] for chart in _chart(sweep, column))
    section = Section("", (), (listing,), charts, footnotes=tuple(footnotes))
    return Page(sweep.title, sweep.time_unit, (section,), f"Sweep over {' and '.join(sweep.fields)}", sweep.warnings)


def _shown(sweep: SweepData, path: str, value: Any) -> str:
    if sweep.dimensions[path] is Dimension.RATE and isinstance(value, int | float):
        # 100/h, 125/h and 150/h should not turn into fractions of a minute.
        some = [each for point in sweep.points[:: len(sweep.points) // 20 + 1] if (each := point.choice[path])]
        for unit in ("s", "min", "h", "d"):
            rates = [each * conversion(unit, sweep.time_unit) for each in (value, *some)]
            if all(1 <= rate < 1e4 and math.isclose(rate, float(f"{rate:.3g}")) for rate in rates):
                return f"{format_number(rates[0])}/{unit}"
    return show_value(value, sweep.dimensions[path], sweep.time_unit)


def _by_choice(sweep: SweepData) -> list[Sequence[Point]]:
    """The points of each choice, one for each method."""
    width = max(1, len(sweep.methods))
    return [sweep.points[start : start + width] for start in range(0, len(sweep.points) - width + 1, width)]


def _table(sweep: SweepData, columns: Sequence[_Column]) -> Listing:
    def figure(value: float, column: _Column) -> str:
        return format_quantity(value, column.dimension, sweep.time_unit)

    def cell(point: Point, column: _Column) -> str:
        value = column.read(point)
        if point.stable is False and column.finite(point) is None:
            return "unstable"
        if value is None:
            return "invalid" if point.stable is None else "no answer"
        low, high = point.intervals.get(column.label, (0.0, 0.0))
        if low < high and point.quality == "bound":
            return f"{figure(low, column)} to {figure(high, column)}"
        spread = format_quantity((high - low) / 2, column.dimension, sweep.time_unit, 2)
        return figure(value, column) + (f" ± {spread}" if low < high < math.inf else "")

    def verdict(point: Point) -> str:
        return "unstable" if point.stable is False else {True: "yes", False: "no", None: ""}[point.feasible]

    groups = _by_choice(sweep)
    table = {path: [_shown(sweep, path, group[0].choice[path]) for group in groups] for path in sweep.fields}

    def add(label: str, show: Callable[[Point], str]) -> None:
        """One column for each method, unless they all say the same."""
        each = list(zip(*([show(point) for point in group] for group in groups), strict=True))
        if len(set(each)) == 1 and (len(each) == 1 or label != columns[0].label):
            table[label] = list(each[0])
        else:
            table.update({f"{label} ({name})": list(cells) for name, cells in zip(sweep.methods, each, strict=False)})

    for column in columns:
        add(column.label, lambda point, column=column: cell(point, column))  # type: ignore[misc]
    if sweep.requirements:
        add("meets requirements", verdict)
    elif any(group[0].stable is False and columns[0].finite(group[0]) is not None for group in groups):
        add("stable", lambda point: "unstable" if point.stable is False else "yes")
    return Listing("", tuple(map(Axis, table)), tuple(zip(*table.values(), strict=True)))


def _with_bars(listing: Listing, sweep: SweepData, column: _Column) -> Listing:
    values = [column.drawn(group[0]) for group in _by_choice(sweep)]
    drawn = [value for value in values if value is not None]
    if len(drawn) < 2 or min(drawn) < 0 or max(drawn) == 0:
        return listing
    log, least = fitted_axis("", column.dimension, drawn).log, min(drawn) / 2

    def bar(value: float | None) -> str:
        if value is None:
            return ""
        share = math.log(value / least) / math.log(max(drawn) / least) if log else value / max(drawn)
        return "#" * math.ceil(_BAR_WIDTH * share)

    rows = tuple((*row, bar(value)) for row, value in zip(listing.rows, values, strict=True))
    return replace(listing, columns=(*listing.columns, Axis(column.label + (" (log)" if log else ""))), rows=rows)


def _chart(sweep: SweepData, column: _Column) -> Iterator[Chart]:
    """The first field runs along the chart, unless only the second is a number. The other gives a line a value."""

    def numeric(path: str) -> bool:
        return all(isinstance(point.choice[path], int | float) for point in sweep.points)

    across, *others = sorted(sweep.fields, key=lambda path: not numeric(path))
    lines: dict[str, list[Point]] = {}
    for point in sorted(sweep.points, key=lambda each: each.choice[across]) if numeric(across) else sweep.points:
        parts = [f"{path} = {_shown(sweep, path, point.choice[path])}" for path in others]
        lines.setdefault(", ".join([*parts, *([point.method] if len(sweep.methods) > 1 else [])]), []).append(point)
    labels = list(lines)
    if (count := len(labels)) > _MOST_SERIES:
        labels = [labels[round(step * (count - 1) / (_MOST_SERIES - 1))] for step in range(_MOST_SERIES)]

    def position(point: Point) -> float | str:
        return float(point.choice[across]) if numeric_across else _shown(sweep, across, point.choice[across])

    numeric_across = numeric(across)
    style: Any = "line" if numeric_across else "bars"
    series = tuple(
        Series(label, tuple(map(position, lines[label])), tuple(map(column.drawn, lines[label])), style)
        for label in labels
    )
    drawn = [value for each in series for value in each.y if value is not None]
    if not drawn:
        return
    marks = [Mark("target", y=sweep.targets[column.label])] if column.label in sweep.targets else []
    if numeric_across:
        fates: dict[float | str, set[str]] = {}
        for label in labels:
            for point in lines[label]:
                fates.setdefault(position(point), set()).add(fate(point.stable, point.feasible))
        agreed = [each.pop() if len(each) == 1 else "" for each in fates.values()]
        marks += failing_bands(list(fates), agreed, whole=isinstance(sweep.points[0].choice[across], int))
    title = f"{column.label} against {across}" + (f" ({len(labels)} of {count} lines)" if len(labels) < count else "")
    up = fitted_axis(column.label, column.dimension, drawn if numeric_across else ())
    yield Chart(title, Axis(across, sweep.dimensions[across]), up, series, tuple(marks))
