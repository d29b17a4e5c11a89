"""The one place that chooses a method, from what each of a kind's methods declares.

First comes the cheapest method that is exact, or whose known error is small. Then comes simulation, and only then a
rougher method. A search may run on an approximation that guides it, because simulation judges its answer afterwards.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, Protocol

from optimiser.errors import UnsupportedError
from optimiser.models.evaluation import DEFAULT_EVENTS, UNASKED_EVENTS
from optimiser.models.methods import Accuracy, Method
from optimiser.models.metrics import Metric

SMALL_ERROR = 0.03
"""An approximation that is known to be this close is as good as a simulation of a few seconds."""


class Plannable(Protocol):
    """What the planner asks of a model."""

    neutral_fields: ClassVar[tuple[str, ...]]

    @property
    def fields_in_use(self) -> frozenset[str]: ...

    def available_methods(self) -> Mapping[str, Method]: ...

    def simulation_obstacle(self, max_events: int) -> str: ...


def uncovered(model: Plannable, method: Method) -> list[str]:
    """The fields in use that `method` does not allow for."""
    if method.covers is None:
        return []
    return sorted(model.fields_in_use.difference(method.covers, model.neutral_fields))


def accuracy_of(model: Plannable, method: Method, metrics: Sequence[Metric]) -> Accuracy:
    """What `method` declares of this question, with a field that it does not cover counted as having no route."""
    if fields := uncovered(model, method):
        return Accuracy(None, " and ".join(fields))
    if method.accuracy:
        return method.accuracy(model, metrics)
    if method.random:
        return Accuracy("simulated")
    return Accuracy("approximate", "this model") if method.estimates else Accuracy()


def covering(model: Plannable) -> list[Method]:
    """The methods that allow for every field in use. A field that none of them covers is refused by name."""
    methods = list(model.available_methods().values())
    found = [method for method in methods if not uncovered(model, method)]
    if not found:
        field = min((uncovered(model, method) for method in methods), key=len)[0]
        raise UnsupportedError(
            f"is in use, but no method of a {type(model).__name__} covers it. Give the class a method that does or, "
            "if it changes no method's values, name it in the class's neutral_fields.",
            field,
        )
    return found


def simulator(model: Plannable) -> Method | None:
    return next(
        (each for each in model.available_methods().values() if each.random and not uncovered(model, each)), None
    )


def estimator(model: Plannable) -> Method | None:
    methods = model.available_methods().values()
    return next((each for each in methods if each.estimates and not uncovered(model, each)), None)


def guide(model: Plannable, metrics: Sequence[Metric]) -> Method | None:
    """The method that best shows a search on simulated values where to start."""
    analytic = (each for each in covering(model) if not each.random and each.cost < math.inf)
    return estimator(model) or next((each for each in analytic if accuracy_of(model, each, metrics).quality), None)


def usual_events(model: Plannable, *, named: bool) -> int:
    """The budget of a simulation when the user gives none. It is short where an estimator could answer instead."""
    return DEFAULT_EVENTS if named or not estimator(model) else UNASKED_EVENTS


class Plan:
    """Iterates over the methods to try, the best first. `passed_over` says why each of the others was not taken."""

    def __init__(self, model: Plannable, metrics: Sequence[Metric], max_events: int, *, guiding: bool = False) -> None:
        self.model, self.metrics, self.max_events, self.guiding = model, metrics, max_events, guiding
        self.passed_over: dict[str, str] = {}
        self.rough: list[Method] = []
        """The methods met so far that are neither exact nor known to be close."""

    @property
    def first(self) -> Method:
        return next(iter(self))

    def __iter__(self) -> Iterator[Method]:
        offered, guides, self.rough = False, [], []
        for method in self._candidates():
            accuracy = accuracy_of(self.model, method, self.metrics)
            if accuracy.quality is None:
                self.passed_over[method.name] = f"The {method.name} method has no route to {accuracy.cause}."
            elif accuracy.drawback:
                self.passed_over[method.name] = f"The {method.name} method {accuracy.drawback}."
            elif method.random or accuracy.worst_error(self.metrics) < SMALL_ERROR:
                offered = True
                yield method
            else:
                gives = "bounds" if accuracy.quality == "bound" else "approximates"
                self.passed_over[method.name] = f"The {method.name} method only {gives} {accuracy.cause}."
                self.rough.append(method)
                guides += [method] if accuracy.guides else []
        fallbacks = [*guides, *(method for method in self.rough if method not in guides)]
        sampler = simulator(self.model)
        if sampler is None:
            if not (offered or fallbacks):
                raise UnsupportedError(" ".join(self.passed_over.values()))
            yield from fallbacks
        elif self.guiding and (offered or guides):
            yield from (*fallbacks, sampler)
        elif obstacle := self.model.simulation_obstacle(self.max_events):
            self.passed_over[sampler.name] = obstacle
            yield from fallbacks if offered or fallbacks else [sampler]
        else:
            yield from (sampler, *fallbacks)

    def _candidates(self) -> list[Method]:
        """The methods to weigh before simulation, the cheapest first.

        Of those that declare no accuracy, only the kind's first method and its estimator count.
        """
        first, *others = covering(self.model)
        for method in self.model.available_methods().values():
            if fields := uncovered(self.model, method):
                self.passed_over[method.name] = f"The {method.name} method does not cover {' and '.join(fields)}."
        declared = [method for method in others if (method.accuracy or method.estimates) and not method.random]
        usable = (method for method in (first, *declared) if method.cost < math.inf)
        return sorted(usable, key=lambda method: method.cost)
