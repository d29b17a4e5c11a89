"""Curves and figures, for every paper."""

from collections.abc import Callable, Iterable, Sequence

from optimiser.models.exhibits import Axis, Chart, Mark, Section, Series


def curve(label: str, xs: Iterable[float], value: Callable[[float], float | None], style: str = "line") -> Series:
    points = list(xs)
    return Series(label, tuple(map(float, points)), tuple(map(value, points)), style)


def figure(
    title: str, x: Axis, y: Axis, series: Iterable[Series], marks: Sequence[Mark] = (), text: str = ""
) -> Section:
    return Section(title, (text,) if text else (), charts=(Chart("", x, y, tuple(series), tuple(marks)),))
