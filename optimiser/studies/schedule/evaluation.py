"""Judging a schedule that the user gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from optimiser.documents import to_document
from optimiser.errors import InputError, UnsupportedError, located, one_of
from optimiser.models.cluster.model import Cluster
from optimiser.models.evaluate import make_request
from optimiser.models.evaluation import Quality
from optimiser.models.metrics import Interval
from optimiser.notices import HasNotices
from optimiser.studies.reading import StudyReader, doubts_of
from optimiser.studies.schedule.judge import Judge, as_pool
from optimiser.studies.schedule.judgement import given_schedule, judgement_of
from optimiser.studies.schedule.load import Load, within_profile
from optimiser.studies.staffing import ScheduleTable
from optimiser.studies.timetable import Schedule
from optimiser.units import Dimension

_USUAL = ("wait_probability", "mean_wait", "mean_queue")
_ALWAYS = (
    "wait_probability",
    "mean_queue",
    "mean_jobs",
    "occupancy",
    "throughput",
    "drop_probability",
    "abandon_probability",
)


@dataclass(frozen=True, repr=False)
class ScheduleEvaluationData(HasNotices):
    """`metrics` are those of the whole profile."""

    method: str
    quality: Quality
    metrics: dict[str, float]
    intervals: dict[str, Interval]
    schedule: Schedule
    time_unit: str
    dimensions: dict[str, Dimension]
    title: str = ""
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `optimiser evaluate --profile --json` prints."""
        return to_document(self)


def evaluate_given(
    reader: StudyReader, load: Load, rules: ScheduleTable, metrics: Sequence[str]
) -> ScheduleEvaluationData:
    """The servers are the profile's if it has any, and otherwise the model's throughout."""
    if reader.kind() is not Cluster:
        raise UnsupportedError("must be cluster to follow a profile through time.", "model.kind", reader.name)
    servers = None if "servers" in reader.changes else load.profile.servers
    if servers is None and not reader.gives("servers"):
        raise InputError('has no column "servers", and the model gives none. Add one or the other.', "--profile")
    load.fill_in(reader)
    if servers is not None:
        reader.defaults["servers"] = max(1, int(servers.max()))
    if not reader.gives("users"):
        reader.defaults["arrival_rate"] = f"{float(load.profile.rates.mean())!r}/s"
    objective = reader.study().objective if reader.file.objective is not None else None
    model, notes = within_profile(reader.model(), reader.fitted, reader.changes)
    pool, (profile, warnings, log), search = as_pool(model), load.suited_to(model, reader.changes), reader.search
    shown = [*metrics, *(() if objective and objective.criteria.requirements else _USUAL)]
    with located("method"):
        method = search.method and one_of(search.method, ("exact", "simulation"))
    request = make_request(pool, [*shown, *_ALWAYS], **search.sampling, named=True)
    judge = Judge(pool, profile, rules, request, objective, method)
    counts = [pool.servers] * len(profile.labels) if servers is None else servers.tolist()
    judgement = judgement_of(judge.trial(counts))
    schedule, doubts = replace(given_schedule(judge, judgement, shown), notes=tuple(notes)), list[str]()
    if log:
        from optimiser.studies.schedule.logged_days import with_logged_days  # it loads the event loop

        schedule, doubts = with_logged_days(schedule, judge, counts, log)
    return ScheduleEvaluationData(
        method=judgement.method,
        quality=judgement.quality,
        metrics=judgement.whole.metrics,
        intervals=judgement.whole.intervals,
        schedule=schedule,
        time_unit=pool.time_unit,
        dimensions={name: pool.metric(name).dimension for name in judgement.whole.metrics},
        title=reader.file.title,
        warnings=(*warnings, *judgement.warnings, *doubts, *pool.cautions(), *doubts_of(reader.fitted)),
    )
