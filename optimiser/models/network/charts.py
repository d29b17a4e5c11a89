"""The backlog of a typical mission, against the alarm level and the risk level."""

import math

import numpy as np

from optimiser.models.evaluation import Evaluation
from optimiser.models.exhibits import Axis, Chart, Mark, Series
from optimiser.models.network import backlog
from optimiser.models.network.fluid_limit import FluidLimit
from optimiser.models.network.metrics import ALARM, HORIZON
from optimiser.units import Dimension

_MOST_FAILURES = 100
_SETTLED = 5.0  # hub times


def typical_mission(limit: FluidLimit, risk_level: float, evaluation: Evaluation) -> Chart:
    counts = np.linspace(0, limit.too_few(), _MOST_FAILURES).round().astype(int)
    alive = np.union1d(counts, [limit.stations])[::-1] if limit.random else np.array([limit.stations, 0])
    starts = np.maximum.accumulate(limit.left_by(alive, 0.5))
    horizon = evaluation.metrics.get(HORIZON, math.inf)
    end = starts[-1] if starts[-1] < math.inf else max(_SETTLED * limit.hub, horizon if horizon < math.inf else 0.0)
    # A hub time can be a speck on this axis, so the bend after each failure gets points of its own.
    bends = starts[:-1, None] + limit.hub * np.linspace(0, _SETTLED, max(2, 200 // len(starts)))
    times = np.union1d(np.linspace(0, end, 200), bends[bends < end])
    shares = backlog.path(starts[:-1], limit.target(alive[:-1]), 0.0, times, limit.hub)
    marks = [Mark("risk level", y=risk_level)]
    if evaluation.metrics.get(ALARM) == risk_level:
        marks = [Mark("alarm level and risk level", y=risk_level)]
    elif ALARM in evaluation.metrics:
        marks.append(Mark("alarm level", y=evaluation[ALARM]))
    if horizon < math.inf:
        marks.append(Mark("safe horizon", x=horizon))
    return Chart(
        "The backlog of a mission" + (" in which each failure comes at its median time" if limit.random else ""),
        Axis("time", Dimension.TIME),
        Axis("units queued", Dimension.SHARE),
        (Series("backlog", tuple(times.tolist()), tuple(shares.tolist())),),
        tuple(marks),
    )
