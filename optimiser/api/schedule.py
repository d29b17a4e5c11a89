"""`evaluate_schedule`, and its answer."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from optimiser.interpretations import warns_of_interpretations
from optimiser.models.base import Model
from optimiser.models.exhibits import Page
from optimiser.reports.schedule import schedule_sections, show_judgement
from optimiser.studies.reading import Source, StudyReader
from optimiser.studies.schedule.evaluation import ScheduleEvaluationData, evaluate_given
from optimiser.studies.schedule.load import read_load

if TYPE_CHECKING:
    import pandas as pd

    from optimiser.tables.table import Source as LogSource


class ScheduleEvaluation(ScheduleEvaluationData):
    """A given schedule with its backlog carried. `metrics` are of the whole, and `schedule` has each interval's."""

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.schedule.rows())

    def page(self) -> Page:
        assert self.schedule.judgement is not None
        headline = show_judgement(self.schedule.judgement, "the schedule")
        return Page(self.title, self.time_unit, schedule_sections(self.schedule), headline, self.warnings)

    def __repr__(self) -> str:
        page = self.page()
        return "\n".join([page.headline, *page.sections[0].paragraphs, *(f"Warning: {each}" for each in self.warnings)])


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
    reader = StudyReader(model, changes, settings)
    rules = reader.file.schedule.overridden({"target": target, "shift_end": shift_end, "wrap": wrap})
    load = read_load(profile, arrivals, reader.file.time_unit, reading)
    found = evaluate_given(reader, load, rules, [metrics] if isinstance(metrics, str) else metrics)
    return ScheduleEvaluation(**vars(found))
