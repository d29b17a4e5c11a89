"""`replay`."""

from collections.abc import Mapping, Sequence
from typing import Any

from optimiser.interpretations import warns_of_interpretations
from optimiser.logs.reading import parse_interval
from optimiser.models.base import Model
from optimiser.reports.replay_page import ReplayResult
from optimiser.studies import reading as studies
from optimiser.studies.replay.comparison import compare
from optimiser.studies.replay.logs import read_logs, read_style
from optimiser.tables.table import Source


@warns_of_interpretations
def replay(
    source: studies.Source | Mapping[str, Any] | Model,
    changes: Mapping[str, Any] | None = None,
    *,
    outages: Source | None = None,
    arrivals: Source | None = None,
    require: str | Sequence[str] = (),
    method: str = "auto",
    interval: str | None = None,
    seed: int | None = None,
    **reading: Any,
) -> ReplayResult:
    """Hold one configuration of a cluster against either log or both.

    Args:
        source: A cluster, or a model or study file that describes one.
        changes: Values for dotted paths of the model.
        outages: A log of outages.
        arrivals: A log of requests, or of counts.
        require: Targets in place of the study's own.
        method: "simulation" follows every job. "per-period" takes each stretch as a steady state and carries the
            backlog. "auto" follows jobs unless there are too many.
        interval: The length of the periods in which a simulation is judged, such as "15 min".
        seed: The seed of whatever the logs do not record.
        reading: The log flags, such as `fleet_size=24`.
    """
    style = read_style(method)
    period = parse_interval(interval)
    reader = studies.StudyReader(source, changes, {"seed": seed})
    logs = read_logs(outages, arrivals, reading)
    targets = [require] if isinstance(require, str) and require else require
    return ReplayResult(**vars(compare(reader, logs, targets, style, period)))
