"""A schedule for people: its table and cost, how it holds, its shifts, and how it would have done on logged days."""

from collections.abc import Mapping, Sequence

from optimiser.models.exhibits import Axis, Listing, Section
from optimiser.reports.schedule_charts import schedule_charts
from optimiser.studies.timetable import TOO_CLOSE, Judgement, Schedule, ScheduleEntry
from optimiser.units import Dimension, conversion, format_count, format_number, format_quantity

Column = tuple[Axis, Sequence[float | str]]


def schedule_sections(schedule: Schedule) -> tuple[Section, ...]:
    shifts = [_shifts(schedule)] if schedule.shifts else []
    days = [_logged_days(schedule)] if schedule.days else []
    return *shifts, _intervals(schedule), *days


def show_judgement(judgement: Judgement, subject: str) -> str:
    count, opening = len(judgement.intervals), f"With its backlog carried, {subject}"
    if judgement.holds is None:
        return f"{opening} gives the figures below ({judgement.quality})."
    if not judgement.holds and judgement.whole.met and (judgement.target == "whole-day" or not judgement.misses):
        return f"{opening} falls further behind each day."
    each = (
        f"misses in {judgement.misses:,} of the {count:,} intervals" if judgement.misses else "holds in every interval"
    )
    if judgement.target == "whole-day":
        each = f"{'holds' if judgement.holds else 'misses'} over the whole profile, and {each}"
    if judgement.holds and any(notice.code == TOO_CLOSE for notice in judgement.notices):
        return f"{opening} {each} as simulated, but comes too close to a limit to be sure."
    return f"{opening} {each} ({judgement.quality})."


def show_days(schedule: Schedule) -> str:
    last = schedule.intervals[-1]
    is_day = (last.offset + last.length) * conversion(schedule.time_unit, "d") < 1 + 1e-6
    logged = format_count(len(schedule.days), "logged day" if is_day else "logged week")
    return f"It would have held on {schedule.days_held:,} of {logged}."


def _listing(columns: Sequence[Column], *, instructs: bool = False) -> Listing:
    axes, cells = zip(*columns, strict=True)
    return Listing("", axes, tuple(zip(*cells, strict=True)), instructs=instructs)


def _intervals(schedule: Schedule) -> Section:
    slots, final = schedule.intervals, schedule.cover or schedule.judgement
    columns: list[Column] = [
        (Axis("start"), [slot.start for slot in slots]),
        (Axis("length", Dimension.TIME), [slot.length for slot in slots]),
        (Axis("arrival_rate", Dimension.RATE), [slot.arrival_rate for slot in slots]),
    ]
    if any(slot.service_time for slot in slots):
        columns.append((Axis("service_time", Dimension.TIME), [slot.service_time or "" for slot in slots]))
    notes = list(schedule.notes)
    if schedule.cover:
        columns += [(Axis("need"), [_cell(slot, "servers") for slot in slots]), (Axis("cover"), schedule.cover.servers)]
        if schedule.rostered != schedule.cover.servers:
            columns.append((Axis("rostered"), schedule.rostered))
            notes.append("The need and the cover are servers on duty: those rostered, less shrinkage.")
        columns += _judged(schedule, schedule.cover, "")
    else:
        columns += [(Axis(name, kind), [_cell(slot, name) for slot in slots]) for name, kind in schedule.shown.items()]
        columns += [(Axis("rostered"), schedule.rostered)] if schedule.rostered else []
        if final and schedule.sizing == "steady-state":
            columns += _judged(schedule, final, "carried ")
    if final:
        columns.append((Axis("backlog"), [round(verdict.backlog, 2) for verdict in final.intervals]))
        notes += ["The backlog is the mean number waiting as an interval ends.", *final.notes]
    if final and final.misses:
        columns.append((Axis(""), ["" if verdict.met else "missed" for verdict in final.intervals]))
    paragraphs = []
    if schedule.total_cost is not None and schedule.peak_cost is not None and not schedule.shifts:
        span = format_quantity(sum(slot.length for slot in slots), Dimension.TIME, schedule.time_unit)
        total, peak = format_number(schedule.total_cost, 4), format_number(schedule.peak_cost, 4)
        paragraphs.append(f"Total cost {total} for {span}, against {peak} if sized for the peak (price times hours).")
    if final and (figures := _figures(schedule, final.whole.metrics, final.whole.intervals)):
        paragraphs.append(f"Over the whole profile, with the backlog carried: {figures}.")
    return Section(
        "Schedule", tuple(paragraphs), (_listing(columns),), schedule_charts(schedule), footnotes=tuple(notes)
    )


def _figures(schedule: Schedule, metrics: Mapping[str, float], intervals: Mapping[str, tuple[float, float]]) -> str:
    def show(name: str, value: float) -> str:
        return format_quantity(value, schedule.shown[name], schedule.time_unit)

    parts = []
    for name in schedule.of_jobs(metrics):
        low, high = intervals.get(name, (0.0, 0.0))
        spread = f" (95% interval {show(name, low)} to {show(name, high)})" if low < high else ""
        parts.append(f"{name} is {show(name, metrics[name])}{spread}")
    return "; ".join(parts)


def _judged(schedule: Schedule, judgement: Judgement, prefix: str) -> list[Column]:
    return [
        (Axis(prefix + name, schedule.shown[name]), [verdict.metrics.get(name, "") for verdict in judgement.intervals])
        for name in schedule.of_jobs(judgement.whole.metrics)
    ]


def _shifts(schedule: Schedule) -> Section:
    lines = schedule.shifts
    columns: list[Column] = [
        (Axis("shift"), [line.name for line in lines]),
        (Axis("start"), [line.start for line in lines]),
        (Axis("end"), [line.end for line in lines]),
    ]
    if any(line.breaks for line in lines):
        columns.append((Axis("breaks"), [", ".join(line.breaks) for line in lines]))
    columns.append((Axis("people"), [line.count for line in lines]))
    columns.append((Axis("cost", Dimension.PRICE), [line.count * line.price for line in lines]))
    if schedule.shift_bound == schedule.shift_cost:
        claim = "No shifts that cover the need cost less."
    else:
        claim = "These shifts are the best found, with no proof that they are the cheapest."
    return Section("Shifts", (claim,), (_listing(columns, instructs=True),))


def _logged_days(schedule: Schedule) -> Section:
    days, paragraphs = schedule.days, []
    names = schedule.of_jobs({name: value for day in days for name, value in day.metrics.items()})
    columns: list[Column] = [
        (Axis("from"), [day.start for day in days]),
        (Axis("arrivals"), [round(day.arrivals) for day in days]),
        *((Axis(name, schedule.shown[name]), [day.metrics.get(name, "") for day in days]) for name in names),
    ]
    if schedule.days_held is not None:
        columns.append((Axis("intervals missed"), [day.misses for day in days]))
        columns.append((Axis(""), ["held" if day.held else "missed" for day in days]))
        paragraphs.append(show_days(schedule))
    if figures := _figures(schedule, schedule.days_metrics, {}):
        paragraphs.append(f"Over all their arrivals: {figures} (simulated).")
    return Section("Against the log", tuple(paragraphs), (_listing(columns),))


def _cell(slot: ScheduleEntry, name: str) -> float | str:
    value = (slot.metrics | slot.choice).get(name, "" if slot.feasible or slot.choice else "none")
    if isinstance(value, list) and all(isinstance(item, int | float) for item in value):
        return " / ".join(format_number(item) for item in value)
    return value if isinstance(value, int | float | str) else "unlimited" if value is None else "see the JSON"
