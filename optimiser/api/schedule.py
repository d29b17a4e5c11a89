"""`evaluate_schedule`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from optimiser.interpretations import warns_of_interpretations
from optimiser.logs.reading import Reading
from optimiser.models.base import Model
from optimiser.reports.schedule_evaluation import ScheduleEvaluation
from optimiser.studies.reading import Source, StudyReader
from optimiser.studies.schedule.evaluation import evaluate_given
from optimiser.studies.schedule.load import read_load

if TYPE_CHECKING:
    from optimiser.tables.table import Source as LogSource


@warns_of_interpretations
def evaluate_schedule(
    model: Source | Mapping[str, Any] | Model,
    profile: "LogSource",
    metrics: Sequence[str] = (),
    *,
    changes: Mapping[str, Any] | None = None,
    arrivals: "LogSource | None" = None,
    target: str | None = None,
    shift_end: str | None = None,
    wrap: bool | None = None,
    method: str | None = None,
    seed: int | None = None,
    precision: float | str | None = None,
    max_events: int | str | None = None,
    **reading: Any,
) -> ScheduleEvaluation:
    """How a given schedule fares with its backlog carried. An argument that is None takes the study's own setting.

    Args:
        model: A cluster, or the path or the table of a model or study file. A study's requirements are checked.
        profile: A table of the load in each interval, with a column of `servers`. Without one, the model's are used.
        metrics: Any to give beside the usual ones, such as "wait_within(20 s)".
        changes: Values for dotted paths of the model.
        arrivals: A log of requests or of counts, against each day of which to hold the schedule.
        target: Where the requirements must hold: "each-interval" or "whole-day".
        shift_end: What a busy server does when it leaves: "finish" or "hand-over".
        wrap: Whether the profile repeats, so that its backlog runs from its end into its start.
        method: "exact" or "simulation". By default, exact where the model allows it.
        seed, precision, max_events: As for `run`.
        reading: The log flags: those of `arrivals` if it is given, and otherwise those of the profile.
    """
    settings = {"method": method, "seed": seed, "precision": precision, "max_events": max_events}
    reader = StudyReader(model, changes, {name: value for name, value in settings.items() if value is not None})
    rules = reader.file.schedule.overridden(target=target, shift_end=shift_end, wrap=wrap)
    load = read_load(profile, arrivals, reader.file.time_unit, Reading(**reading))
    found = evaluate_given(reader, load, rules, [metrics] if isinstance(metrics, str) else metrics)
    return ScheduleEvaluation(**vars(found))
