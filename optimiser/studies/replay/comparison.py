"""What a model predicts, beside what the same configuration would have done in a recorded past."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from optimiser.documents import to_document
from optimiser.errors import UNSOLVABLE, InputError
from optimiser.logs.history import make_history
from optimiser.logs.outages.correlation import Correlation, measure_correlation
from optimiser.models.base import Model
from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.transient.replay.history import Course, History
from optimiser.models.cluster.transient.replay.method import MISSED_SHARE, Replay, Style, Target
from optimiser.models.cluster.transient.replay.timeline import Timeline
from optimiser.models.evaluate import answer, evaluate
from optimiser.models.evaluation import Evaluation, Quality
from optimiser.notices import HasNotices, Notice, NoticeList, as_notice
from optimiser.objectives.criteria import Criteria
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Check
from optimiser.search.engines import best_choice
from optimiser.search.session import Session
from optimiser.studies.analysis.questions import quick_requirements
from optimiser.studies.choices import show_choice
from optimiser.studies.reading import StudyReader
from optimiser.studies.replay.logs import Logs, fill_in, replayable, with_logged_service
from optimiser.studies.running import Options, solve
from optimiser.tables.table import Account
from optimiser.units import Dimension, conversion, format_count, format_quantity

_KEEPING_UP = "utilisation < 100%"
_NOT_SERVICE = {"price", "paid_servers", "availability", "mean_down"}


@dataclass(frozen=True)
class Observed:
    """How the given pool was played. Times are in seconds."""

    method: str
    timeline: Timeline
    period: float | None
    """The length of the periods of a simulation."""
    history: History
    course: Course
    server_time: float
    """What one job takes of a server's time."""
    rate: float
    """The mean arrival rate."""


@dataclass(frozen=True, repr=False, kw_only=True)
class ReplayData(HasNotices):
    """Metrics are in `time_unit`."""

    title: str
    time_unit: str
    servers: int
    predicted: Evaluation | None
    """None if no method can solve the model."""
    observed: dict[str, float]
    dimensions: dict[str, Dimension]
    checks: tuple[Check, ...]
    """Each requirement, on the observed metrics."""
    met: bool
    missed_share: float
    smallest_pool: int | None
    """The fewest servers that meet the target over the history as a whole."""
    smallest_pool_throughout: int | None
    """The fewest that meet it in every period."""
    predicted_pool: int | None
    """The fewest servers that the model says are enough."""
    together: Correlation | None
    detail: Observed
    accounts: tuple[Account, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def quality(self) -> Quality:
        return "simulated" if self.detail.period else "approximate"

    def to_dict(self) -> dict[str, Any]:
        """What `optimiser replay --json` prints."""
        scale, predicted = conversion("s", self.time_unit), self.predicted
        data = {
            "time_unit": self.time_unit,
            "method": self.detail.method,
            "quality": self.quality,
            "servers": self.servers,
            "length": self.detail.history.length * scale,
            "period": self.detail.period and self.detail.period * scale,
            "predicted": predicted and predicted.metrics,
            "predicted_method": predicted and predicted.method,
            "predicted_quality": predicted and predicted.quality,
            "observed": self.observed,
            "requirements": [asdict(check) for check in self.checks],
            "met": self.met,
            "missed_share": self.missed_share,
            "longest_miss": self.detail.timeline.longest_miss * scale,
            "smallest_pool": self.smallest_pool,
            "smallest_pool_throughout": self.smallest_pool_throughout,
            "predicted_pool": self.predicted_pool,
            "down_at_once": self.together and self.together.to_dict(),
            "reading": [account.to_dict() for account in self.accounts],
            "notes": self.notes,
            "warnings": self.warnings,
        }
        return to_document(data)


def compare(reader: StudyReader, logs: Logs, require: Sequence[str], style: Style, period: float | None) -> ReplayData:
    """`require` replaces the study's requirements."""
    logs, notes = logs.overridden(reader.changes), fill_in(reader, logs)
    model, texts, unit = _configuration(reader, notes)
    if require:
        texts, unit = list(require), model.time_unit
    if no_target := not texts:
        texts = [_KEEPING_UP]
        notes.add(
            "replay.no-target",
            "No requirement was given, so the target is only to keep up at all times. Set one with --require.",
        )
    settings = reader.search
    fewest = {"minimise": "servers", "vary": {"servers": "auto"}}
    question = Objective(model, require=texts, time_unit=unit, method=settings.method, **fewest | settings.sampling)
    criteria, history = question.criteria, make_history(logs.outages, logs.arrivals, settings.seed)
    logged, service_notes = with_logged_service(model, logs)
    method = Replay.of(logged, history, style, period)
    found = evaluate(logged, [*criteria.metrics, MISSED_SHARE.name], _judging(method, question), seed=settings.seed)
    timeline: Timeline = found.details["timeline"]
    observed = {name: value for name, value in found.metrics.items() if name != MISSED_SHARE.name}
    checks = tuple(rule.check(criteria.values(logged, observed), None) for rule in criteria.requirements)

    sizing = question.variant(require=_about_service(criteria))
    on_history = sizing.variant(logged, method=method)
    smallest = _smallest(on_history, None)
    never_missing = on_history.variant(method=_judging(method, sizing), require=f"{MISSED_SHARE.name} <= 0")
    throughout = _smallest(never_missing, smallest) if smallest else None
    predicted, doubts = _prediction(question)
    pool = _smallest(sizing, None) if predicted else None

    overlap = measure_correlation(logs.outages) if logs.outages else None
    warnings = NoticeList(map(as_notice, (*logs.warnings, *found.warnings, *doubts)))
    if smallest and not on_history.variant(require=texts)(servers=smallest).feasible:
        warnings.add(
            "replay.service-only",
            f"A pool of {smallest:,} meets the requirements on service, but not those on price or availability.",
        )
    if not method.follows_jobs and _are_brief(timeline, method.service_time):
        warnings.add(
            "replay.brief-misses",
            "The periods that miss the target are too short for a steady state, so the per-period method is "
            "pessimistic. Use --method simulation on a shorter window.",
        )
    if pool and smallest and smallest > pool and not no_target:
        warnings.add("replay.shortfall", _shortfall(model.in_unit("s"), pool, smallest, overlap, logs))
    elif overlap and overlap.evidence and not model.capacity.correlated:
        warnings.add(
            "replay.failures-together",
            f"Failures came together: {overlap.evidence}. Independence understates the spares needed.",
        )
    seconds = logged.in_unit("s")
    return ReplayData(
        title=reader.file.title,
        time_unit=model.time_unit,
        servers=model.servers,
        predicted=predicted,
        observed=observed,
        dimensions={name: found.dimensions[name] for name in observed},
        checks=checks,
        met=not timeline.missed.any() if no_target else all(check.met for check in checks),
        missed_share=timeline.missed_share,
        smallest_pool=throughout if no_target else smallest,
        smallest_pool_throughout=throughout,
        predicted_pool=pool,
        together=overlap,
        detail=Observed(
            method.style,
            timeline,
            found.details["period"],
            history,
            found.details["course"],
            seconds.server_time,
            seconds.rate,
        ),
        accounts=logs.accounts,
        notes=(*notes, *service_notes, *history.notes, *_pool_notes(model, history, smallest)),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _configuration(reader: StudyReader, notes: NoticeList) -> tuple[Cluster, list[str], str]:
    """The cluster to replay, the file's requirements, and the unit of their bare numbers."""
    study = reader.study() if reader.file.objective is not None else None
    model = replayable(study.objective.model if study else reader.model(), reader.name)
    if study is None:
        return model, [], model.time_unit
    if study.unset:
        result = solve(study, Options(verify=False, analyse=False))
        if result.status == "infeasible":
            path = study.unset[0]
            raise InputError(f"is not given, and no choice meets the study. Give --set {path}=...", path, reader.name)
        model = replayable(study.objective.space.apply(result.choice), reader.name)
        notes.add(
            "replay.recommended-pool",
            f"The study names no pool, so this replays its recommendation: {show_choice(result.choice, result)}.",
        )
    return model, [rule.text for rule in study.objective.criteria.requirements], study.objective.time_unit


def _judging(method: Replay, question: Objective) -> Replay:
    """The method, holding each period to the question's requirements."""
    criteria = question.variant(require=list(quick_requirements(question))).criteria

    def is_met(model: Model, metrics: Mapping[str, float]) -> bool:
        values = criteria.values(model, metrics)
        return all(rule.check(values, None).met for rule in criteria.requirements)

    return replace(method, target=Target(tuple(criteria.metrics.values()), is_met))


def _about_service(criteria: Criteria) -> list[str]:
    """The requirements that more servers help to meet."""
    helped, rules = criteria.metrics.keys() - _NOT_SERVICE, criteria.requirements
    return [rule.text for rule in [rule for rule in rules if helped & set(rule.slack.names())] or rules]


def _smallest(objective: Objective, near: int | None) -> int | None:
    best = best_choice(Session(objective), {"servers": near} if near else None)
    return best["servers"] if best else None


def _prediction(question: Objective) -> tuple[Evaluation | None, Sequence[str]]:
    try:
        predicted = answer(question.model, replace(question.request, details=True, has_budget=True), question.method)
    except UNSOLVABLE as error:
        return None, [
            Notice("replay.no-prediction", f"There is no prediction, because the model could not be solved: {error}")
        ]
    return predicted, predicted.warnings


def _are_brief(timeline: Timeline, job: float) -> bool:
    missed = timeline.lengths[timeline.missed]
    return bool(missed.size and timeline.longest_miss < 20 * job and np.median(missed) < 5 * job)


def _pool_notes(model: Cluster, history: History, smallest: int | None) -> Iterator[str]:
    if history.outages is None:
        if model.capacity.varies:
            yield Notice(
                "replay.random-outages", "No outage log was given, so outages are drawn at random from the model."
            )
        return
    machines, sizes = history.outages.machines, (model.servers, smallest or model.servers)
    if max(sizes) > machines:
        yield Notice(
            "replay.shifted-outages", f"Servers beyond the log's {machines:,} have its outages too, shifted in time."
        )
    if min(sizes) < machines:
        yield Notice(
            "replay.sampled-outages",
            f"A pool of fewer than the log's {machines:,} machines has the outages of fair samples of them.",
        )


def _shortfall(model: Cluster, pool: int, smallest: int, overlap: Correlation | None, logs: Logs) -> str:
    """The likeliest reason why the model, which is in seconds, asks for too few."""
    text, demand = (
        f"The model asks for {format_count(pool, 'server')}, but this history needed {smallest:,}.",
        logs.arrivals,
    )
    if demand and (service := demand.mean_service) and service > 1.1 * model.service.mean:
        return f"{text} The log's mean service time of {format_quantity(service, Dimension.TIME)} is above the model's."
    if logs.outages and not model.capacity.varies:
        return f"{text} The model has no failures: add them with `optimiser fit outages`."
    if demand and demand.total / demand.span > 1.1 * model.rate:
        rate = format_quantity(demand.total / demand.span, Dimension.RATE)
        return f"{text} The log's arrival rate of {rate} is above the model's."
    if overlap and overlap.evidence and not model.capacity.correlated:
        return f"{text} Independence understates the spares needed, because failures came together: {overlap.evidence}."
    if demand and not model.traffic.varies:
        return f"{text} The model assumes steady Poisson arrivals: add the bursts with `optimiser fit arrivals`."
    return f"{text} The model gives a long-run average, and one stretch can be worse."
