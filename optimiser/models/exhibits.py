"""Phrases, tables and charts as plain data. Models and studies describe them; only reports draw them."""

from dataclasses import dataclass
from typing import Literal

from optimiser.units import Dimension

Tone = Literal["good", "quiet", "warning", "bad"]
"""What a series means, where its colour should say so."""


@dataclass(frozen=True)
class Phrase:
    """The words around a value, as in "groups of 30" or "11 servers"."""

    before: str = ""
    after: str = ""
    after_one: str | None = None
    """What follows a value of 1, if that differs."""

    @classmethod
    def counting(cls, plural: str, place: str = "") -> "Phrase":
        return cls("", f" {plural}{place}", f" {plural.removesuffix('s')}{place}")

    def around(self, text: str) -> str:
        return self.before + text + (self.after_one if text == "1" and self.after_one else self.after)


@dataclass(frozen=True)
class Axis:
    """A chart's axis or a table's column. Its numbers are in the result's time unit until they are shown."""

    label: str
    dimension: Dimension = Dimension.NUMBER
    log: bool = False


@dataclass(frozen=True)
class Listing:
    """A table for people. A cell of None is infinite."""

    title: str
    columns: tuple[Axis, ...]
    rows: tuple[tuple[int | float | str | None, ...], ...]
    highlight: int | None = None
    """The position of a row that should stand out."""
    instructs: bool = False
    """It is what to do, and not a finding, so even the shortest summary shows it."""


@dataclass(frozen=True)
class Series:
    """For "bars", `x` holds the categories. A `y` of None leaves a gap."""

    label: str
    x: tuple[float | str, ...]
    y: tuple[float | None, ...]
    style: Literal["line", "points", "steps", "bars"] = "line"
    tone: Tone | None = None


@dataclass(frozen=True)
class Mark:
    """A vertical line at `x`, a horizontal one at `y`, a point at both, or a shaded band from `x` to `x_end`."""

    label: str
    x: float | None = None
    y: float | None = None
    x_end: float | None = None
    grave: bool = False
    """A band is shaded darker."""


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    series: tuple[Series, ...]
    marks: tuple[Mark, ...] = ()
    baseline: float | None = None
    """With this, bars lie on their side and reach from it to their values: a tornado."""
    stacked: bool = False
    """The bars of each category lie end to end, as the parts of a whole. Their values must not be negative."""
    leading: bool = False
    """It pictures the answer itself, so a report puts it before the charts of the analysis."""


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: tuple[str, ...] = ()
    listings: tuple[Listing, ...] = ()
    charts: tuple[Chart, ...] = ()
    code: str = ""
    """Text to show exactly as it is, such as a file's contents."""
    footnotes: tuple[str, ...] = ()
    """Small print: how to read the figures, and what they leave out."""


@dataclass(frozen=True)
class Page:
    """Anything that is shown to people. Every format renders this one structure, and all its text is plain text."""

    title: str
    time_unit: str
    sections: tuple[Section, ...]
    headline: str = ""
    warnings: tuple[str, ...] = ()
