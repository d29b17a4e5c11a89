"""What a planner is told of a solved line: its bottleneck, a table of its stations, and its charts."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from optimiser.models.flow_line import bottleneck
from optimiser.models.flow_line.bottleneck import Gains
from optimiser.models.flow_line.line import Line
from optimiser.models.flow_line.measures import SHARES
from optimiser.models.flow_line.station import label
from optimiser.models.kit import Axis, Chart, Dimension, Evaluation, Listing, Notice, NumericalError, Series, Tone
from optimiser.models.kit import format_quantity as show

if TYPE_CHECKING:
    from optimiser.models.flow_line.decomposition import Decomposition

_FASTER, _STEADIER = "10% faster", "half the failures"
_TONES: tuple[Tone, ...] = ("good", "quiet", "warning", "bad")
_WORTH_NAMING, _AS_GOOD = 0.001, 0.97


def with_findings(line: Line, found: Evaluation, solved: "Decomposition | None" = None) -> Evaluation:
    """`solved` is the line's decomposition, if there is one already."""
    try:
        gains = bottleneck.gains(line, found, solved)
    except NumericalError as error:
        unknown = Notice("model.bottleneck-unknown", f"The bottleneck is not known. {error}")
        return replace(found, warnings=(*found.warnings, unknown), listings=(_stations(line, found),))
    leaders = _leaders(gains.faster)
    details = {"bottleneck": leaders[0] + 1 if leaders else None, "gains": gains._asdict()}
    return replace(
        found,
        notes=(Notice("model.bottleneck", " ".join(_sentences(line, found, gains))), *found.notes),
        listings=(_stations(line, found), _gains(line, gains)),
        details=found.details | details,
    )


def _leaders(gains: Sequence[float]) -> list[int]:
    """The stations that gain most, the best first. None, if none gains enough to matter."""
    order = sorted(range(len(gains)), key=lambda index: -round(gains[index], 9))
    return [index for index in order if gains[index] >= max(_WORTH_NAMING, _AS_GOOD * max(gains))]


def _sentences(line: Line, found: Evaluation, gains: Gains) -> Iterator[str]:
    def name(index: int) -> str:
        return label(index + 1, line.stations[index].name)

    def gain(share: float) -> str:
        about = "" if gains.method == "exact" else "about "
        more = show(share * found["throughput"], Dimension.RATE, line.time_unit, 2)
        return f"{about}{show(share, Dimension.SHARE, digits=2)} ({more})"

    if leaders := _leaders(gains.faster):
        first, *rivals = leaders
        most = gain(gains.faster[first])
        yield f"The bottleneck is {name(first)}: making it {_FASTER} would raise throughput by {most}."
        if rivals:
            others = " or ".join(map(name, rivals)) if len(rivals) < 3 else f"any of {len(rivals)} other stations"
            yield f"Speeding up {others} would gain about as much."
    elif line.arrival_rate and found["drop_probability"] < 0.01:
        yield "No station is a bottleneck: the line keeps up with its arrivals."
    else:
        yield f"No one station is the bottleneck: making any one of them {_FASTER} would gain almost nothing."
    for index in _leaders(gains.steadier)[:1]:
        yield f"Reliability matters most at {name(index)}, where {_STEADIER} would gain {gain(gains.steadier[index])}."


def _names(line: Line) -> tuple[str, ...]:
    """Numbered, so that they are in order and no two are alike."""
    return tuple(
        f"{place}. {each.name}" if each.name else f"station {place}" for place, each in enumerate(line.stations, 1)
    )


def _column(line: Line, found: Evaluation, name: str) -> tuple[float, ...]:
    return tuple(found[f"stations.{place}.{name}"] for place in range(1, len(line.stations) + 1))


def _stations(line: Line, found: Evaluation) -> Listing:
    columns = {
        Axis("station"): _names(line),
        Axis("machines"): [each.machines for each in line.stations],
        Axis("buffer"): [each.buffer for each in line.stations],
        Axis("in buffer"): [round(queue, 2) for queue in _column(line, found, "mean_queue")],
    }
    shares = {Axis(name, Dimension.SHARE): [round(share, 3) for share in _column(line, found, name)] for name in SHARES}
    return Listing("Stations", (*columns, *shares), tuple(zip(*columns.values(), *shares.values(), strict=True)))


def _gains(line: Line, gains: Gains) -> Listing:
    columns = {
        Axis("station"): _names(line),
        Axis("capacity alone", Dimension.RATE): [each.capacity for each in line.stations],
        Axis(_FASTER, Dimension.SHARE): [round(gain, 3) for gain in gains.faster],
    }
    if any(each.fails for each in line.stations):
        columns[Axis(_STEADIER, Dimension.SHARE)] = [round(gain, 3) for gain in gains.steadier]
    title = "Gain in throughput from improving one station" + ("" if gains.method == "exact" else " (by decomposition)")
    rows = tuple(zip(*columns.values(), strict=True))
    return Listing(title, tuple(columns), rows, highlight=next(iter(_leaders(gains.faster)), None))


def charts(line: Line, found: Evaluation) -> Iterator[Chart]:
    """The line from top to bottom: how each station spends its time, how full its buffer is, and what it could gain."""
    if "stations.1.working" not in found.metrics:
        return
    names = tuple(
        f"{name} (×{each.machines})" if each.machines > 1 else name
        for name, each in zip(_names(line), line.stations, strict=True)
    )

    def chart(title: str, axis: Axis, bars: Iterable[tuple[str, Sequence[float], Tone | None]], stacked: bool) -> Chart:
        series = tuple(Series(name, names, tuple(values), "bars", tone) for name, values, tone in bars)
        return Chart(title, Axis(""), axis, series, stacked=stacked, leading=True)

    shares = ((name, _column(line, found, name), tone) for name, tone in zip(SHARES, _TONES, strict=True))
    yield chart(
        "How each station spends its time", Axis("share of machine time", Dimension.SHARE), shares, stacked=True
    )
    queues = _column(line, found, "mean_queue")
    if any(each.buffer for each in line.stations):
        free = [each.buffer - queue for each, queue in zip(line.stations, queues, strict=True)]
        places: list[tuple[str, Sequence[float], Tone]] = [
            ("in use, on average", queues, "good"),
            ("free", free, "quiet"),
        ]
        yield chart("The buffer in front of each station", Axis("places"), places, stacked=True)
    gains = found.details.get("gains", {})
    options = [
        (name, gains[key], None)
        for name, key in ((_FASTER, "faster"), (_STEADIER, "steadier"))
        if any(gains.get(key, ()))
    ]
    if options:
        axis = Axis("gain in throughput" + (f" ({options[0][0]})" if len(options) == 1 else ""), Dimension.SHARE)
        yield chart("What improving one station would gain", axis, options, stacked=False)
