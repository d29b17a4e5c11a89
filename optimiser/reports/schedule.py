"""A schedule for people: its table, its cost and its charts."""

from optimiser.models.exhibits import Axis, Chart, Listing, Section, Series
from optimiser.studies.timetable import Schedule, ScheduleEntry
from optimiser.units import Dimension, format_number, format_quantity


def schedule_section(schedule: Schedule) -> Section:
    """The schedule for people."""
    columns = (
        Axis("start"),
        Axis("length", Dimension.TIME),
        Axis("arrival_rate", Dimension.RATE),
        *(Axis(name, dimension) for name, dimension in schedule.shown.items()),
    )
    rows = tuple(
        (slot.start, slot.length, slot.arrival_rate, *(_cell(slot, name) for name in schedule.shown))
        for slot in schedule.intervals
    )
    costs = []
    if schedule.total_cost is not None and schedule.peak_cost is not None:
        span = format_quantity(sum(slot.length for slot in schedule.intervals), Dimension.TIME, schedule.time_unit)
        total, peak = format_number(schedule.total_cost, 4), format_number(schedule.peak_cost, 4)
        costs.append(f"Total cost {total} for {span}, against {peak} if sized for the peak (price times hours).")
    return Section("Schedule", tuple(costs), (Listing("", columns, rows),), _charts(schedule), footnotes=schedule.notes)


def _charts(schedule: Schedule) -> tuple[Chart, ...]:
    """Each whole-number choice over the load, and the arrival rate on its own where the load has no such scale."""
    slots = [*schedule.intervals, schedule.intervals[-1]]
    times = (*(slot.offset for slot in schedule.intervals), slots[-1].offset + slots[-1].length)
    across = Axis(f"time from {slots[0].start}", Dimension.TIME)
    counted = dict.fromkeys(name for slot in slots for name, value in slot.choice.items() if type(value) is int)
    series = [Series(name, times, tuple(slot.choice.get(name) for slot in slots), "steps") for name in counted]
    if list(counted) == ["servers"]:
        busy = tuple(
            slot.choice["servers"] * slot.metrics.get("utilisation", 0.0) * slot.metrics.get("availability", 1.0)
            if slot.feasible
            else None
            for slot in slots
        )
        load = Series("load, in busy servers", times, busy, "steps")
        return (Chart("The schedule over the load", across, Axis("servers"), (*series, load)),)
    rates = Series("arrival_rate", times, tuple(slot.arrival_rate for slot in slots), "steps")
    load_chart = Chart("The load", across, Axis("arrival rate", Dimension.RATE), (rates,))
    return (Chart("The schedule", across, Axis("number"), tuple(series)), load_chart) if series else (load_chart,)


def _cell(slot: ScheduleEntry, name: str) -> float | str:
    value = (slot.metrics | slot.choice).get(name, "" if slot.feasible else "none")
    if isinstance(value, list) and all(isinstance(item, int | float) for item in value):
        return " / ".join(format_number(item) for item in value)
    return value if isinstance(value, int | float | str) else "unlimited" if value is None else "see the JSON"
