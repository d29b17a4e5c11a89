"""Traffic levels and bad spells, drawn against the log that they were fitted to."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from optimiser.models.exhibits import Axis, Chart, Listing, Section, Series
from optimiser.units import Dimension, format_quantity

if TYPE_CHECKING:
    from optimiser.logs.arrivals.levels import Levels
    from optimiser.logs.outages.correlation import Correlation
    from optimiser.logs.outages.fit import OutageFit

_MOST_POINTS = 400


def level_section(levels: "Levels", rate: float) -> Section:
    columns = (Axis("arrival rate", Dimension.RATE), Axis("share of the time"), Axis("lasts", Dimension.TIME))
    rows = tuple(
        (rate * factor if factor > 1e-4 else 0.0, _share(share), lasts)
        for factor, share, lasts in zip(
            levels.factors.tolist(), levels.shares.tolist(), levels.lasts.tolist(), strict=True
        )
    )
    bins = levels.bins
    firsts = np.arange(0, len(bins.starts), math.ceil(len(bins.starts) / _MOST_POINTS))
    covered = np.add.reduceat(bins.covered, firsts)
    times = tuple(np.maximum(bins.starts[firsts], 0.0).tolist())
    seen = np.add.reduceat(bins.counts, firsts) / covered
    fitted = rate * np.add.reduceat(levels.path * bins.covered, firsts) / covered
    chart = Chart(
        "The arrival rate and its fitted levels",
        Axis("time in the log", Dimension.TIME),
        Axis("arrival rate", Dimension.RATE),
        (
            Series("the log", times, tuple(seen.tolist()), "steps"),
            Series("likeliest level", times, tuple(fitted.tolist()), "steps"),
        ),
    )
    sample = ", in a sample of the log" if bins.sampled else ""
    how = f"Fitted to the counts in each {format_quantity(bins.width, Dimension.TIME)}{sample}."
    return Section("Traffic levels", (), (Listing("", columns, rows),), (chart,), footnotes=(how,))


def spell_section(fit: "OutageFit") -> Section:
    """The fit must be of a log with a timeline."""
    together, spells = fit.together, fit.spells
    assert together is not None
    down = np.arange(1, together.peak + 1)
    curves = {
        "the log": np.array(together.tails),
        "if independent": special.bdtrc(down - 1, fit.machines, 1 - fit.availability),
    }
    section = correlation_section(together)
    if spells:
        curves["with bad spells"] = spells.at_least(down)
        calm = ("calm", _share(spells.calm_down), _share(1 - sum(kind.share for kind in spells.kinds)), "", "")
        rows: tuple[tuple[str | float, ...], ...] = (
            calm,
            *(("bad spell", _share(kind.down), _share(kind.share), kind.lasts, kind.seen) for kind in spells.kinds),
        )
        columns = (
            Axis("state"),
            Axis("machines down"),
            Axis("share of the time"),
            Axis("lasts", Dimension.TIME),
            Axis("seen"),
        )
        section = replace(section, listings=(*section.listings, Listing("", columns, rows)))
    least = curves["the log"].min() / 100
    chart = Chart(
        "The chance of so many machines down, or more",
        Axis("machines down"),
        Axis("share of the time", Dimension.SHARE, log=True),
        tuple(
            Series(
                name,
                tuple(down.tolist()),
                tuple(each if each > least else None for each in shares.tolist()),
                "points" if name == "the log" else "line",
            )
            for name, shares in curves.items()
        ),
    )
    return replace(section, charts=(chart,))


def correlation_section(together: "Correlation") -> Section:
    rows = tuple(
        (f"{each.down:,} or more", _share(each.observed), _share(each.independent)) for each in together.overlaps
    )
    columns = (Axis("machines down"), Axis("share of the time"), Axis("if independent"))
    return Section("Failures at the same time", (), (Listing("", columns, rows),))


def _share(value: float) -> str:
    return format_quantity(value, Dimension.SHARE, digits=2)
