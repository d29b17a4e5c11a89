"""Testing what a model declares against its own exact values. A search takes those declarations on trust."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from optimiser.durations import Duration
from optimiser.errors import InputError
from optimiser.models import paths
from optimiser.models.base import Model
from optimiser.models.domains import IntegerRange, RealRange
from optimiser.models.evaluate import evaluate, first_choice
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.metrics import Interval

_GROWTH = (0, 2, 15)
_STEP = 1.05
_ROUNDING = 1e-7


def broken_declarations(model: Model, metrics: Iterable[str] = ()) -> list[str]:
    """A sentence for each trend, bound, limit or "auto" range of `model` that its proving method contradicts.

    Every plain metric is tested, and those in `metrics` too. Each numeric field is moved a step in turn. `model`
    must be stable, and its default method one that proves.
    """
    contract = _Contract(model, tuple(metrics))
    if not (model.stability().stable and contract.solved(model)):
        raise InputError("must be stable, and solved by a method that proves.", "model")
    found = list(contract.enclosures())
    for path, value, role in paths.leaves(model):
        if role.kind == "integer" and value is not None:
            found += [*contract.trends(path, {path: value + 1}), *contract.limits(path, value), *contract.ranges(path)]
        elif role.kind == "real" and value is not None:
            found += [*contract.trends(path, {path: value * _STEP or 0.01}), *contract.ranges(path)]
        elif isinstance(value, Duration) and not value.never:
            found += contract.trends(path, {f"{path}.mean": value.mean * _STEP})
    return found


class _Contract:
    def __init__(self, model: Model, metrics: tuple[str, ...]) -> None:
        self.model, self.metrics = model, metrics
        self._known: dict[str, Evaluation | None] = {}

    def solved(self, model: Model | None) -> Evaluation | None:
        """None unless there is a model whose values are those of which its declarations speak."""
        if model is None:
            return None
        if (name := repr(model.to_data())) not in self._known:
            method = first_choice(model, Request(tuple(map(model.metric, self.metrics))), guiding=True)
            self._known[name] = evaluate(model, self.metrics, method.name) if method.proves else None
        return self._known[name]

    def changed(self, changes: Mapping[str, Any]) -> Model | None:
        with suppress(InputError):
            return self.model.with_changes(changes)
        return None

    def enclosures(self) -> Iterator[str]:
        found = self.solved(self.model)
        for name, value in found.metrics.items() if found else ():
            if not _inside(value, ends := self.model.enclosure(self.model.metric(name)), found):
                yield f"{name} is {value}, outside its enclosure {ends}."

    def trends(self, path: str, changes: Mapping[str, Any]) -> Iterator[str]:
        raised = self.changed(changes)
        before, after = self.solved(self.model), self.solved(raised)
        if not (raised and before and after):
            return
        if not after.stable and self.model.load_trend(path) == raised.load_trend(path) in (0, -1):
            yield f"Raising {path} makes the model unstable, against its load_trend."
        for name in before.metrics.keys() & after.metrics.keys():
            metric, old = self.model.metric(name), before[name]
            if (trend := self.model.trend(metric, path)) == raised.trend(metric, path):
                allowed = old if trend in (0, 1) else -math.inf, old if trend in (0, -1) else math.inf
                if not _inside(after[name], allowed, before, after):
                    yield f"Raising {path} moves {name} from {old} to {after[name]}, against its trend of {trend}."

    def limits(self, path: str, value: int) -> Iterator[str]:
        metrics = {name: self.model.metric(name) for name in (*self.model.plain_metrics(), *self.metrics)}
        limits = {name: limit for name, metric in metrics.items() if (limit := self.model.limit(metric, [path]))}
        for step in _GROWTH if limits else ():
            found = self.solved(self.changed({path: value + step}))
            for name, limit in limits.items():
                if found and name in found.metrics and not _inside(found[name], limit.interval(metrics[name]), found):
                    yield f"With {path} = {value + step}, {name} is {found[name]}, past its limit of {limit.value}."

    def ranges(self, path: str) -> Iterator[str]:
        """A value beyond a real end of an "auto" range must be invalid, unstable, or no different from that end."""
        try:
            domain = self.model.auto_domain(path, [path])
        except InputError:
            return
        ends: list[tuple[float, float]] = []
        if isinstance(domain, IntegerRange):
            ends.append((domain.low, domain.low - 1))
        if isinstance(domain, IntegerRange | RealRange) and not domain.open_ended:
            ends.append((domain.high, domain.high + 1 if isinstance(domain, IntegerRange) else domain.high * _STEP))
        for end, beyond in ends:
            outside = self.solved(self.changed({path: beyond}))
            if outside and outside.stable:
                edge = self.solved(self.changed({path: end}))
                usual = {name: new for name, new in outside.metrics.items() if not self.model.metric(name).on_request}
                if not (edge and all(_inside(edge[name], (new, new), edge) for name, new in usual.items())):
                    yield f'{path} = {beyond} is stable and could be best, but its "auto" range ends at {end}.'


def _inside(value: float, ends: Interval, *evaluations: Evaluation | None) -> bool:
    slack = _ROUNDING + 3 * sum(each.error or 0.0 for each in evaluations if each)
    near = any(math.isclose(value, end, rel_tol=slack, abs_tol=1e-3 * slack) for end in ends)
    return near or ends[0] <= value <= ends[1]
