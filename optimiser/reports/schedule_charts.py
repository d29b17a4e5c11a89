"""A schedule over time: the load, the need and the cover, and the service that they give."""

from collections.abc import Iterator, Sequence

from optimiser.models.exhibits import Axis, Chart, Mark, Series
from optimiser.studies.timetable import Schedule
from optimiser.units import Dimension

_MOST_METRICS = 3


def schedule_charts(schedule: Schedule) -> tuple[Chart, ...]:
    across = Axis(f"time from {schedule.intervals[0].start}", Dimension.TIME)
    return *_staffing(schedule, across), *_service(schedule, across)


def _steps(schedule: Schedule, label: str, values: Sequence[float | None]) -> Series:
    """The line breaks off wherever there is a gap between intervals."""
    slots, points = schedule.intervals, list[tuple[float, float | None]]()
    for place, (slot, value) in enumerate(zip(slots, values, strict=True)):
        end = slot.offset + slot.length
        points.append((slot.offset, value))
        if place + 1 == len(slots):
            points.append((end, value))
        elif slots[place + 1].offset > end + 1e-3 * slot.length:
            points += [(end, value), (end, None)]
    times, heights = zip(*points, strict=True)
    return Series(label, times, heights, "steps")


def _staffing(schedule: Schedule, across: Axis) -> Iterator[Chart]:
    """Each whole-number choice over the load, and the arrival rate on its own where the load has no such scale."""
    slots = schedule.intervals
    counted = dict.fromkeys(name for slot in slots for name, value in slot.choice.items() if type(value) is int)
    series = [
        _steps(schedule, "need" if schedule.cover else name, [slot.choice.get(name) for slot in slots])
        for name in counted
    ]
    if schedule.cover:
        series.append(_steps(schedule, "cover", schedule.cover.servers))
    if list(counted) == ["servers"]:
        busy = [
            slot.choice["servers"] * slot.metrics.get("utilisation", 0.0) * slot.metrics.get("availability", 1.0)
            if slot.feasible and slot.load is None
            else slot.load
            for slot in slots
        ]
        load = _steps(schedule, "load, in busy servers", busy)
        yield Chart("The schedule over the load", across, Axis("servers"), (*series, load))
        return
    if series:
        yield Chart("The schedule", across, Axis("number"), tuple(series))
    rates = _steps(schedule, "arrival_rate", [slot.arrival_rate for slot in slots])
    yield Chart("The load", across, Axis("arrival rate", Dimension.RATE), (rates,))


def _service(schedule: Schedule, across: Axis) -> Iterator[Chart]:
    if (final := schedule.cover or schedule.judgement) is None:
        return
    for name in schedule.of_jobs(final.whole.metrics)[:_MOST_METRICS]:
        series = [_steps(schedule, "with the backlog", [verdict.metrics.get(name) for verdict in final.intervals])]
        if schedule.sizing == "steady-state" and not schedule.cover:
            series.append(_steps(schedule, "as steady states", [slot.metrics.get(name) for slot in schedule.intervals]))
        limits = [
            Mark("required", y=check.limit)
            for check in final.whole.checks
            if check.scenario is None
            and check.requirement.startswith(name)
            and check.value == final.whole.metrics[name]
        ]
        yield Chart(
            f"{name} through the profile", across, Axis(name, schedule.shown[name]), tuple(series), tuple(limits)
        )
