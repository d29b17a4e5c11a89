"""`replay`: what a model predicts, beside what the same configuration would have done in a recorded past."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, cast

import numpy as np

from optimiser.documents import jsonable
from optimiser.errors import InputError, UnsupportedError, located
from optimiser.logs import notation
from optimiser.logs.arrivals.log import ArrivalLog
from optimiser.logs.outages.correlation import Correlation, measure_correlation
from optimiser.logs.reading import Reading, parse_interval
from optimiser.logs.replay import METHODS, Observed, observe, read_logs, sizing_rules
from optimiser.models import fields
from optimiser.models.base import Model
from optimiser.models.cluster.model import Cluster
from optimiser.models.evaluate import evaluate
from optimiser.models.evaluation import Evaluation, Quality
from optimiser.objectives.criteria import Criteria
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Check
from optimiser.search.session import UNSOLVABLE
from optimiser.studies.choices import show_choice
from optimiser.studies.reading import Source, Study, StudyReader
from optimiser.studies.running import Options, solve
from optimiser.tables.table import Account
from optimiser.units import Dimension, conversion, format_count, format_number, format_quantity
from optimiser.version import FORMAT

_KEEPING_UP = "utilisation < 100%"
_LARGE_POOL = 100
_QUICK = Options(verify=False, analyse=False)


@dataclass(frozen=True, repr=False)
class Replay:
    """Metrics are in `time_unit`; `detail` is in seconds."""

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
    smallest_pool_throughout: int | None
    predicted_pool: int | None
    """The fewest servers that the model says are enough."""
    together: Correlation | None
    detail: Observed
    accounts: tuple[Account, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def quality(self) -> Quality:
        return "simulated" if self.detail.method == "simulation" else "approximate"

    @property
    def headline(self) -> str:
        target = self.checks[0].requirement if len(self.checks) == 1 else "the target"
        share = f"{format_number(100 * self.missed_share, 2)}% of the time"
        period = self.detail.period
        periods = f", in periods of {format_quantity(period, Dimension.TIME)}" if period else ""
        if not self.met:
            fate = f"would have missed {target} overall, and for {share}"
        else:
            fate = f"would have met {target} " + (
                f"overall, but missed it for {share}" if self.missed_share else f"throughout{periods}"
            )
        text = f"{format_count(self.servers, 'server')} {fate}."
        if self.smallest_pool is None:
            return f"{text} No pool would have met it."
        model = "" if self.predicted_pool is None else f"; the model says {self.predicted_pool:,}"
        return f"{text} The smallest pool that would have met it is {self.smallest_pool:,}{model}."

    def to_dict(self) -> dict[str, Any]:
        """What `optimiser replay --json` prints."""
        scale, predicted = conversion("s", self.time_unit), self.predicted
        data = {
            "format": FORMAT,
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
            "longest_miss": self.detail.verdict.longest_miss * scale,
            "smallest_pool": self.smallest_pool,
            "smallest_pool_throughout": self.smallest_pool_throughout,
            "predicted_pool": self.predicted_pool,
            "down_at_once": self.together and self.together.to_dict(),
            "reading": [account.to_dict() for account in self.accounts],
            "notes": self.notes,
            "warnings": self.warnings,
        }
        return dict(jsonable(data))

    def __repr__(self) -> str:
        return "\n".join([self.headline, *(f"Warning: {warning}" for warning in self.warnings)])


def replay(
    source: Source | Mapping[str, Any] | Model,
    changes: Mapping[str, Any] | None = None,
    *,
    outages: Source | None = None,
    arrivals: Source | None = None,
    require: str | Sequence[str] = (),
    method: str = "auto",
    interval: str | None = None,
    seed: int | None = None,
    **reading: Any,
) -> Replay:
    """Hold a cluster, or the one in a model or study file, against either log or both.

    `require` replaces the study's requirements, and `changes` override model paths. A simulation is judged in periods
    of `interval`. The other keywords are those of `Reading`.
    """
    with located("--method"):
        method = fields.choice(*METHODS).parse(method, "s")
    period = parse_interval(interval)
    reader = StudyReader(source, changes, {} if seed is None else {"seed": seed})
    failures, demand = read_logs(outages, arrivals, Reading(**reading))
    notes: list[str] = []
    if demand and any(path.startswith("service_time") for path in reader.changes):
        demand = replace(demand, service=np.full(len(demand.service), np.nan))
    model, texts, unit = _configuration(reader, demand, notes)
    if require:
        texts, unit = [require] if isinstance(require, str) else list(require), model.time_unit
    if no_target := not texts:
        texts = [_KEEPING_UP]
        notes.append("No requirement was given, so the target is only to keep up at all times. Set one with --require.")
    in_seconds = _with_logged_service(model.in_unit("s"), demand, notes)
    criteria = Criteria(model, "servers", None, texts, unit)
    detail = observe(
        in_seconds,
        Criteria(in_seconds, "servers", None, texts, unit),
        failures,
        demand,
        method=method,
        seed=reader.search.seed,
        period=period,
    )
    known = {**model.plain_metrics(), **criteria.metrics}
    scale = conversion("s", model.time_unit)
    observed = {name: detail.metrics[name] * scale**metric.dimension.power for name, metric in known.items()}
    predicted, pool, doubts = _predictions(model, criteria, unit, reader, notes)
    overlap = measure_correlation(failures) if failures else None
    smallest = detail.smallest_throughout if no_target else detail.smallest
    accounts = tuple(log.account for log in (failures, demand) if log)
    warnings = [*(each for account in accounts for each in account.warnings), *detail.warnings, *doubts]
    if pool and smallest and smallest > pool and not no_target:
        warnings.append(_shortfall(model, pool, smallest, overlap, demand, bool(failures)))
    elif overlap and overlap.evidence:
        warnings.append(f"Failures came together: {overlap.evidence}. Independence understates the spares needed.")
    values = criteria.values(model, observed)
    return Replay(
        reader.file.title,
        model.time_unit,
        model.servers,
        predicted,
        observed,
        {name: metric.dimension for name, metric in known.items()},
        tuple(rule.check(values, None) for rule in criteria.requirements),
        not detail.verdict.missed.any() if no_target else detail.verdict.met,
        detail.verdict.missed_share,
        smallest,
        detail.smallest_throughout,
        pool,
        overlap,
        detail,
        accounts,
        (*notes, *detail.notes),
        tuple(dict.fromkeys(warnings)),
    )


def _configuration(reader: StudyReader, demand: ArrivalLog | None, notes: list[str]) -> tuple[Cluster, list[str], str]:
    """The cluster to replay, the file's requirements, and the unit of their bare numbers."""
    fillers = {}
    if demand:
        fillers["model.arrival_rate"] = notation.rate(demand.total / demand.span)
        if demand.mean_service:
            fillers["model.service_time"] = notation.time(demand.mean_service)
    while True:
        try:
            study = reader.study() if reader.file.objective is not None else None
            model = study.objective.model if study else reader.model()
            break
        except InputError as error:
            if error.field not in fillers or "missing" not in error.message:
                raise
            path = error.field.removeprefix("model.")
            reader.changes[path] = fillers.pop(error.field)
            notes.append(f"The model has no {path}, so the prediction uses the log's mean of {reader.changes[path]}.")
    if not isinstance(model, Cluster):
        raise UnsupportedError(
            f"is {model.kind}, but only a cluster can be replayed. Fit the logs, and use the simulation method.",
            "model.kind",
            reader.name,
        )
    if study is None:
        return model, [], model.time_unit
    if study.unset:
        asked = study.objective
        result = solve(study if asked.method else replace(study, objective=asked.variant(_affordable(model))), _QUICK)
        if result.status == "infeasible":
            raise InputError(
                f"is not given, and no choice meets the study. Give --set {study.unset[0]}=...",
                study.unset[0],
                reader.name,
            )
        model = cast("Cluster", study.objective.space.apply(result.choice))
        chosen = show_choice(result.choice, result)
        notes.append(f"The study names no pool, so this replays its recommendation: {chosen}.")
    return model, [rule.text for rule in study.objective.criteria.requirements], study.objective.time_unit


def _with_logged_service(model: Cluster, demand: ArrivalLog | None, notes: list[str]) -> Cluster:
    if demand is None or demand.mean_service is None:
        return model
    notes.append("The replay uses the log's service times. Give --set service_time=... to use others.")
    return model.with_changes({"service_time.mean": demand.mean_service})


def _affordable(model: Cluster) -> Cluster:
    """Near capacity, a large pool with phased periods takes minutes a solve. Their means fix how many are down."""
    phased = model.fails and not (model.uptime.is_exponential and model.repair_time.is_exponential)
    if not phased or max(model.servers, model.offered) <= _LARGE_POOL:
        return model
    return model.with_changes({"uptime": model.uptime.mean, "repair_time": model.repair_time.mean})


def _predictions(
    given: Cluster, criteria: Criteria, unit: str, reader: StudyReader, notes: list[str]
) -> tuple[Evaluation | None, int | None, list[str]]:
    """The model's metrics, the fewest servers that it says are enough, and any warnings about them."""
    search, predicted, pool = reader.search, None, None
    model = given if search.method else _affordable(given)
    doubts: list[str] = []
    settings: dict[str, Any] = {"seed": search.seed, "precision": search.precision, "max_events": search.max_events}
    try:
        predicted = evaluate(model, criteria.metrics, search.method, **settings)
        doubts += predicted.warnings
        if model is not given and predicted.quality == "exact":
            predicted = replace(predicted, quality="approximate")
            notes.append("For a pool this large the prediction takes up and repair times as exponential.")
    except UNSOLVABLE as error:
        doubts.append(f"There is no prediction, because the model could not be solved: {error}")
    rules = [rule.text for rule in sizing_rules(criteria)]
    with suppress(*UNSOLVABLE):
        objective = Objective(
            model,
            minimise="servers",
            require=rules,
            vary={"servers": "auto"},
            method=search.method,
            time_unit=unit,
            **settings,
        )
        pool = solve(Study(objective, unset=("servers",)), _QUICK).choice.get("servers") if predicted else None
    return predicted, pool, doubts


def _shortfall(
    model: Cluster, pool: int, smallest: int, overlap: Correlation | None, demand: ArrivalLog | None, has_outages: bool
) -> str:
    """The likeliest reason why the model asks for too few."""
    text = f"The model asks for {format_count(pool, 'server')}, but this history needed {smallest:,}."
    if demand and (service := demand.mean_service) and service > 1.1 * model.in_unit("s").service_time.mean:
        return f"{text} The log's mean service time of {format_quantity(service, Dimension.TIME)} is above the model's."
    if has_outages and not model.fails:
        return f"{text} The model has no failures: add them with `optimiser fit outages`."
    if demand and demand.total / demand.span > 1.1 * model.in_unit("s").arrival_rate:
        rate = format_quantity(demand.total / demand.span, Dimension.RATE)
        return f"{text} The log's arrival rate of {rate} is above the model's."
    if overlap and overlap.evidence:
        return f"{text} Independence understates the spares needed, because failures came together: {overlap.evidence}."
    cause = "assumes steady Poisson arrivals" if demand else "gives a long-run average, and one stretch can be worse"
    return f"{text} The model {cause}."
