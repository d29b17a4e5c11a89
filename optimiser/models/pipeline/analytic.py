"""The `exact`, `two-stage` and `isolated` methods: solve the stages in turn, and add their queues up."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np

from optimiser.arrays import Complexes
from optimiser.errors import LimitError
from optimiser.markov.laplace import invert
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.metrics import means
from optimiser.models.pipeline import bottlenecks
from optimiser.models.pipeline.layout import flows
from optimiser.models.pipeline.model import Pipeline
from optimiser.models.pipeline.stage import FULL_MODES, MOST_MODES, Solved, own_modes, solve_stage
from optimiser.notices import Notice, stand_in

_REDUCTION_ERROR, _FEW_MODES = 0.01, 32
_MANY_NODES = 24  # the best split hardly depends on the stage before, which a rough search of so many can ignore
_remembered = lru_cache(maxsize=512)(solve_stage)


def exact(model: Pipeline, request: Request) -> Evaluation:
    if (modes := own_modes(model.layouts[0])) > MOST_MODES:
        raise LimitError(f"This stage has {modes:,} configurations, past the exact method's limit of {MOST_MODES}.")
    return progressive(model, request, "exact", MOST_MODES)


def two_stage(model: Pipeline, request: Request) -> Evaluation:
    if request.tolerance < _REDUCTION_ERROR:
        return progressive(model, request, "two-stage", FULL_MODES)
    many = sum(len(stage.nodes) for stage in model.stages) > _MANY_NODES
    return progressive(model, request, "isolated" if many else "two-stage", _FEW_MODES)


def isolated(model: Pipeline, request: Request) -> Evaluation:
    return progressive(model, request, "isolated", FULL_MODES)


def progressive(model: Pipeline, request: Request, method: str, budget: int) -> Evaluation:
    """A search changes one stage at a time, so it finds the stages before that one already solved."""
    tails = [metric for metric in request.metrics if metric.delay and len(model.stages) == 1]
    keep = request.details or bool(tails)
    stages: list[Solved] = []
    lengths = {}
    for place, layout in enumerate(model.layouts):
        before = stages[-1] if stages and method != "isolated" else None
        stages.append((solve_stage if keep else _remembered)(layout, model.arrival_rate, before, budget, keep))
        for node, machine in stages[-1].by_node.items():
            if request.details and machine.queue:
                lengths[place, node] = machine.queue.lengths(bottlenecks.MOST_LENGTHS, bottlenecks.NEGLIGIBLE)
    values = _metrics(model, stages)
    if tails:
        delays = {
            delay: Delay(cache(partial(_late, model, stages[0], delay, values)), values["mean_response"])
            for delay in model.delays
        }
        values |= delay_metrics(tails, delays)
    reductions = tuple(_reductions(stages))
    found = Evaluation(
        method,
        "exact" if len(stages) == 1 and not reductions and not model.substituted else "approximate",
        values,
        error=max(machine.error for stage in stages for machine in stage.machines.values()),
        warnings=tuple(_warnings(model, method)),
    )
    if not request.details:
        asked = {metric.name for metric in request.metrics}
        return replace(found, metrics={name: values[name] for name in values if name in asked or "." not in name})
    found = bottlenecks.with_findings(model, found, lengths)
    reduced = [place for place, stage in enumerate(stages, 1) if stage.counts_own or stage.counts_upstream]
    return replace(found, notes=(*found.notes, *reductions), details=found.details | {"reduced_stages": reduced})


def _metrics(model: Pipeline, stages: Sequence[Solved]) -> dict[str, float]:
    values: dict[str, float] = {}

    def put(prefix: str, jobs: float, queue: float, delayed: float, rate: float) -> None:
        found = means(jobs, queue, rate) | {"wait_probability": min(1.0, delayed / rate)}
        values.update({prefix + name: value for name, value in found.items()})

    line = np.zeros(3)
    for place, (layout, stage) in enumerate(zip(model.layouts, stages, strict=True), 1):
        totals = np.zeros(3)
        for node, machine in stage.by_node.items():
            group, rate = layout.groups[node], model.arrival_rate * flows(layout)[node]
            jobs = group.size * machine.jobs
            own = jobs, max(0.0, jobs - rate / group.speed), rate * machine.wait_probability
            put(f"stages.{place}.nodes.{node + 1}.", *own, rate)
            totals += own
        put(f"stages.{place}.", totals[0], totals[1], totals[2], model.arrival_rate)
        line += totals
    put("", line[0], line[1], line[2], model.arrival_rate)
    if len(stages) > 1:  # the chance of waiting somewhere needs the stages' joint distribution
        del values["wait_probability"]
    return values


def _late(model: Pipeline, stage: Solved, delay: str, values: dict[str, float], time: float) -> float:
    """The chance that a delay in a line of one stage exceeds `time`.

    A job waits for a repair if it finds its machine down, then for each job ahead, failures included.
    """
    if time <= 0:
        return values["wait_probability"] if delay == "wait" else 1.0

    def transform(s: Complexes) -> Complexes:
        total = np.zeros_like(s)
        for kind, machine in stage.machines.items():
            assert machine.queue
            group = stage.kinds.layout.groups[kind]
            stretched = s + group.failure * s / (group.repair + s)
            shortfall = stretched / (group.speed + stretched)
            ahead = machine.queue.generating(shortfall).reshape(len(s), *machine.arrivals.shape)
            found = (ahead * machine.arrivals).sum(axis=2)
            waited = found[:, -1] + found[:, :-1].sum(axis=1) * group.repair / (group.repair + s)
            total += group.size * waited * (1 if delay == "wait" else 1 - shortfall)
        return np.asarray((1 - total / model.arrival_rate) / s)

    return invert(transform, time, rtol=1e-6, atol=1e-9)


def _reductions(stages: Sequence[Solved]) -> Iterator[str]:
    for flag, counted in (("counts_own", "the same stage"), ("counts_upstream", "the stage before")):
        if places := [str(place) for place, stage in enumerate(stages, 1) if getattr(stage, flag)]:
            yield Notice(
                "method.reduced",
                f"Reduced configurations at {'stages' if places[1:] else 'stage'} {', '.join(places)}: each "
                f"queue follows how many machines of {counted} are working, and not which.",
            )


def _warnings(model: Pipeline, method: str) -> Iterator[str]:
    if model.substituted:
        more = f" and {len(model.substituted) - 3} more" if len(model.substituted) > 3 else ""
        yield stand_in(
            f"The {method} method puts exponential times of the same mean in place of "
            f"{', '.join(model.substituted[:3])}{more}, which can be far out. The simulation method uses them as they "
            "are."
        )
