"""Charts drawn with matplotlib, as SVG or PNG. No text in them is read as mathematics."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optimiser.arrays import Floats
from optimiser.models.exhibits import Axis, Chart, Mark
from optimiser.reports.text import one_line
from optimiser.units import Dimension, conversion, format_number, format_quantity, natural_unit

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
_ACCENT = "#D55E00"
_TONES = {"good": _COLOURS[0], "quiet": "#C9CED4", "warning": _COLOURS[1], "bad": "#A8321A"}
_INK = "#333333"
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^v"
_BANDS = (("#D55E00", 0.13), ("#555555", 0.2))
_WIDTH, _HEIGHT, _ROW = 4.8, 2.9, 0.19  # inches: small enough that a phone need not shrink the text much
_FEW_POINTS = 30
_STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.axisbelow": True,
    "grid.color": "#E4E4E4",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.8,
    "lines.markersize": 4,
}
_Key = list[tuple[Artist, str]]


@dataclass(frozen=True)
class _Scale:
    """How the numbers on one axis are shown."""

    label: str
    factor: float
    suffix: str
    log: bool
    whole: bool

    def __call__(self, values: Iterable[float | str | None]) -> Floats:
        """With a gap for whatever cannot be drawn."""
        shown = self.factor * np.array([math.nan if value is None else value for value in values], dtype=float)
        return np.where(np.isfinite(shown) & ((shown > 0) | (not self.log)), shown, math.nan)

    def dress(self, axes: Axes, side: str) -> None:
        axis = getattr(axes, f"{side}axis")
        axis.set_label_text(_wrapped(self.label, 60 if side == "x" else 34))
        low, high = axis.get_view_interval()
        if not self.log:
            axis.set_major_locator(ticker.MaxNLocator(6, integer=self.whole, steps=[1, 2, 5, 10], min_n_ticks=3))
        elif high < 100 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        else:
            axis.set_major_locator(ticker.LogLocator(numticks=7))
        axis.set_minor_locator(ticker.NullLocator())
        axis.set_major_formatter(lambda value, _: self._tick(value, high - low))

    def _tick(self, value: float, span: float) -> str:
        return format_number(0.0 if not self.log and abs(value) < 1e-9 * abs(span) else value, 8) + self.suffix


def _scale(axis: Axis, values: Iterable[float | str | None], unit: str) -> _Scale:
    numbers = [value for value in values if isinstance(value, int | float) and math.isfinite(value)]
    sizes = sorted(abs(number) for number in numbers if number)
    typical = sizes[len(sizes) * 2 // 3] if sizes else 0.0
    label, factor = axis.label, 100.0 if axis.dimension is Dimension.SHARE else 1.0
    if axis.dimension is Dimension.TIME:
        shown = natural_unit(typical, unit)
        label, factor = f"{label} ({shown})", conversion(unit, shown)
    elif axis.dimension is Dimension.RATE:
        shown = format_quantity(typical, Dimension.RATE, unit).rpartition("/")[2]
        label, factor = f"{label} (per {shown})", conversion(shown, unit)
    whole = all(float(number * factor).is_integer() for number in numbers)
    log = axis.log and any(number > 0 for number in numbers)
    return _Scale(label, factor, "%" if axis.dimension is Dimension.SHARE else "", log, whole)


def _wrapped(text: str, width: int, lines: int = 3) -> str:
    return textwrap.fill(one_line(text), width, max_lines=lines, placeholder="…", break_on_hyphens=False)


def _categories(chart: Chart) -> list[float | str]:
    """The places along x, if they are names or stand for bars; otherwise none."""
    named = any(each.style == "bars" or any(isinstance(x, str) for x in each.x) for each in chart.series)
    return list(dict.fromkeys(x for each in chart.series for x in each.x)) if named else []


def _on_its_side(chart: Chart) -> bool:
    """Names read best along a row."""
    bars = all(each.style == "bars" for each in chart.series)
    return bars and (chart.baseline is not None or any(isinstance(x, str) for x in _categories(chart)))


def _draw_series(axes: Axes, chart: Chart, across: _Scale, up: _Scale) -> _Key:
    places = {name: place for place, name in enumerate(_categories(chart))}
    bars = [each for each in chart.series if each.style == "bars"]
    bar, reached = axes.barh if _on_its_side(chart) else axes.bar, np.zeros(len(places))
    key: _Key = []
    for order, each in enumerate(chart.series):
        x = np.array([places[name] for name in each.x], dtype=float) if places else across(each.x)
        y, colour = up(each.y), _TONES[each.tone] if each.tone else _COLOURS[order % len(_COLOURS)]
        drawn: Any
        if each.style == "bars" and chart.stacked:
            rows = x.astype(int)
            drawn = bar(x, y, 0.72, reached[rows], color=colour, edgecolor="white", linewidth=0.5)
            reached[rows] += np.nan_to_num(y)
        elif each.style == "bars":
            base, side_by_side = up.factor * (chart.baseline or 0.0), len(bars) if chart.baseline is None else 1
            thickness = 0.72 / side_by_side
            x = x + thickness * (bars.index(each) % side_by_side - (side_by_side - 1) / 2)
            drawn = bar(x, y - base, thickness, base, color=colour)
        else:
            dotted = each.style == "points" or (each.style == "line" and len(x) <= _FEW_POINTS)
            (drawn,) = axes.plot(
                x,
                y,
                color=colour,
                linestyle="none" if each.style == "points" else _DASHES[order % len(_DASHES)],
                marker=_MARKERS[order % len(_MARKERS)] if dotted else "",
                drawstyle="steps-post" if each.style == "steps" else "default",
            )
        if len(chart.series) > 1:
            key.append((drawn, each.label))
    return key


def _draw_marks(axes: Axes, chart: Chart, across: _Scale, up: _Scale) -> _Key:
    """Marks of one kind that share a label share a look, and one entry in the key."""
    looks: dict[str, list[str]] = {"point": [], "line": []}
    level, upright = (axes.axvline, axes.axhline) if _on_its_side(chart) else (axes.axhline, axes.axvline)
    key: dict[str, Artist] = {}

    def look(kind: str, mark: Mark) -> int:
        if mark.label not in looks[kind]:
            looks[kind].append(mark.label)
        return looks[kind].index(mark.label)

    for mark in chart.marks:
        (x, end), (y,) = across([mark.x, mark.x_end]), up([mark.y])
        drawn: Artist
        if not math.isnan(x + end):
            colour, alpha = _BANDS[mark.grave]
            drawn = axes.axvspan(x, end, color=colour, alpha=alpha, linewidth=0)
        elif not math.isnan(x + y):
            order = look("point", mark)
            style = {"mfc": "none" if order else _ACCENT, "mec": _INK if order else "white", "ms": 9 if order else 15}
            (drawn,) = axes.plot([x], [y], "*sD^v"[order % 5], zorder=4 + (not order), **style)  # type: ignore[arg-type]
        elif mark.x_end is None and (mark.x is None) != (mark.y is None) and not (math.isnan(x) and math.isnan(y)):
            dashes = ("--", ":", "-.")[look("line", mark) % 3]
            line, at = (level, y) if mark.x is None else (upright, x)
            drawn = line(at, color=_ACCENT if mark.x is None else _INK, linestyle=dashes, linewidth=1.3)
        else:
            continue
        key.setdefault(mark.label, drawn)
    return [(drawn, label) for label, drawn in key.items()]


def _draw(figure: Any, chart: Chart, unit: str) -> None:
    axes = figure.add_subplot()
    figure.suptitle(_wrapped(chart.title, 48), x=0.015, ha="left", fontweight="bold", fontsize="medium")
    across = _scale(chart.x, (x for each in chart.series for x in each.x), unit)
    up = _scale(chart.y, [*(y for each in chart.series for y in each.y), *(mark.y for mark in chart.marks)], unit)
    categories, sideways = _categories(chart), _on_its_side(chart)
    if across.log and not categories:
        axes.set_xscale("log")
    if up.log:
        (axes.set_xscale if sideways else axes.set_yscale)("log")
    axes.use_sticky_edges = chart.baseline is None
    key = [*_draw_series(axes, chart, across, up), *_draw_marks(axes, chart, across, up)]
    if chart.stacked and not up.log:
        (axes.set_xlim if sideways else axes.set_ylim)(0, (axes.dataLim.x1 if sideways else axes.dataLim.y1) or 1)
    up.dress(axes, "x" if sideways else "y")
    axes.grid(axis="x" if sideways else "y")
    names = [name if isinstance(name, str) else format_number(name * across.factor) for name in categories]
    if sideways:
        axes.set_yticks(range(len(names)), [_wrapped(name, 30, 2) for name in names])
        axes.set_ylim(len(names) - 0.4, -0.6)
        axes.set_ylabel(_wrapped(across.label, 34))
        axes.locator_params(axis="x", nbins=6 if chart.stacked else 4)
    elif categories:
        every = math.ceil(len(names) * min(12, 2 + max(map(len, names))) / 54)
        axes.set_xticks(range(len(names))[::every], [_wrapped(name, 12) for name in names[::every]])
        axes.set_xlabel(_wrapped(across.label, 60))
    else:
        across.dress(axes, "x")
    if key := [(drawn, label) for drawn, label in key if label]:
        # A leading space keeps matplotlib from hiding a label that starts with an underscore.
        labels = [(" " if label.startswith("_") else "") + _wrapped(label, 52, 2) for _, label in key]
        figure.legend(
            [drawn for drawn, _ in key],
            labels,
            loc="outside lower center",
            ncols=_key_columns([label for _, label in key]),
            columnspacing=1.2,
            handletextpad=0.5,
        )


def _key_columns(labels: Sequence[str]) -> int:
    def width(columns: int) -> int:
        return sum(8 + max(map(len, column)) for column in np.array_split(np.array(labels), columns))

    return next((columns for columns in range(min(4, len(labels)), 1, -1) if width(columns) <= 68), 1)


def _height(chart: Chart) -> float:
    labels = [*(each.label for each in chart.series if len(chart.series) > 1), *{mark.label for mark in chart.marks}]
    key = _ROW * math.ceil(len(labels) / _key_columns(sorted(labels)))
    return key + (min(12.0, max(1.9, 1.0 + 1.7 * _ROW * len(_categories(chart)))) if _on_its_side(chart) else _HEIGHT)


@contextmanager
def _figure(charts: Sequence[Chart], unit: str, salt: str = "") -> Iterator[Figure]:
    """The charts one above another, whatever the user's own matplotlib settings are."""
    with matplotlib.style.context(["default", {**_STYLE, "svg.hashsalt": salt}]), warnings.catch_warnings():
        # A script that the bundled font lacks is still right in SVG, and a crowded chart is still a chart.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support|constrained_layout")
        heights = [_height(chart) for chart in charts]
        figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
        panels: Any = figure.subfigures(len(charts), height_ratios=heights) if len(charts) > 1 else [figure]
        for panel, chart in zip(panels, charts, strict=True):
            _draw(panel, chart, unit)
        yield figure


def svg(charts: Sequence[Chart], unit: str, salt: str = "") -> str:
    """A whole SVG file. Pictures with different `salt` share no identifier, so that one page can hold them all."""
    out = io.StringIO()
    with _figure(charts, unit, salt) as figure:
        figure.savefig(out, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return re.sub(r'<g id="[^"]*"', "<g", out.getvalue())


@lru_cache(maxsize=32)
def png(charts: tuple[Chart, ...], unit: str, dpi: int = 130) -> bytes:
    """With a small palette, since these are embedded in other files."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    with _figure(charts, unit) as figure:
        figure.set_dpi(dpi)
        pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    out = io.BytesIO()
    Image.frombytes("RGBA", size, pixels).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(out, "png")
    return out.getvalue()
