"""The Objective: a model, what to ask of it and what may change. It is all that a search sees."""

import copy
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self, overload

from optimiser.arrays import Floats
from optimiser.errors import InputError, located, quote
from optimiser.interpretations import keeps_interpretations
from optimiser.models import paths, planning
from optimiser.models.base import Model
from optimiser.models.evaluate import answer, check_model, first_choice, make_request
from optimiser.models.evaluation import DEFAULT_EVENTS, DEFAULT_PRECISION, Evaluation, Quality, Request
from optimiser.models.methods import Method
from optimiser.models.metrics import Interval
from optimiser.objectives import adapters
from optimiser.objectives.criteria import Criteria
from optimiser.objectives.function import Function, FunctionModel
from optimiser.objectives.outcome import Check, Choice, Outcome
from optimiser.objectives.space import Space, flatten, key
from optimiser.units import parse_unit

if TYPE_CHECKING:
    import optuna

MAX_SCENARIOS = 50
CLOSED_FORM = "closed form"
"""The method of an outcome whose criteria needed no solve."""
WEAKEST_FIRST: tuple[Quality, ...] = ("approximate", "simulated", "bound", "exact")
_TOO_CLOSE = 0.5
"""An estimate that is this share inside its limit stands, if its interval is so vague as to reach as far outside."""


class Objective:
    """Call it with values for the varied fields, as `objective(servers=11)`, to get an `Outcome`.

    No configuration is solved twice. It can also be passed as it is to `optuna.Study.optimize`, or to
    `scipy.optimize` with `x0` and `bounds`.

    Args:
        model: A model such as `Cluster(...)`. Or a function from the varied fields, as keywords, to a mapping of
            metrics; if it also has a keyword `seed`, it is taken to be a simulator.
        minimise: An expression over metrics and fields, such as "price", or a list of them.
        maximise: Likewise. More than one goal in all asks for a Pareto front.
        require: Limits such as "wait_p95 <= 2 s". They must hold on the model and in every scenario.
        vary: For each path that may change: "auto", {"min": ..., "max": ...} or a list of choices.
        scenarios: For each name, the paths that differ from the model, with their values.
        method: The method that evaluates each candidate, or its name. By default, the planner chooses.
        time_unit: The unit of bare numbers in the expressions. By default, the model's.
        seed: The seed of anything random.
        precision: The relative half-width of the 95% intervals at which a simulation stops.
        max_events: The event budget of one simulation.
        minimize, maximize: Other spellings.
    """

    @keeps_interpretations
    def __init__(
        self,
        model: Model | Function,
        *,
        minimise: str | Sequence[str] | None = None,
        maximise: str | Sequence[str] | None = None,
        require: str | Sequence[str] = (),
        vary: Mapping[str, Any] | None = None,
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        method: str | Method | None = None,
        time_unit: str | None = None,
        seed: int = 0,
        precision: float = DEFAULT_PRECISION,
        max_events: int | None = None,
        minimize: str | Sequence[str] | None = None,
        maximize: str | Sequence[str] | None = None,
    ) -> None:
        if (minimise and minimize) or (maximise and maximize):
            raise InputError(
                "is given in both spellings. Keep one.", "objective." + ("minimise" if minimize else "maximise")
            )
        for name, table in (("vary", vary), ("scenarios", scenarios)):
            if not isinstance(table, Mapping | None):
                raise InputError(f"is {quote(table)}. Write a table of names and values.", name)
        with located("time_unit"):
            self.time_unit = parse_unit(time_unit or getattr(model, "time_unit", "s"))
        if callable(model) and not isinstance(model, Model | type):
            model = FunctionModel.wrap(model, vary or {}, require, self.time_unit)
        model = check_model(model)
        self._method = None if method is None else model.method(method)
        self._stops_when_met = method is None  # someone who names simulation gets the precision that they ask for
        self._is_cautious = method is None
        self.model = model = self._method.prepare(model) if self._method else model
        with located("objective"):
            self.criteria = Criteria(model, minimise or minimize, maximise or maximize, require, self.time_unit)
        request = make_request(
            model,
            self.criteria.metrics,
            seed=seed,
            precision=precision,
            max_events=max_events,
            named=method is not None,
        )
        self.request = replace(request, details=False)
        self.scenarios = _read_scenarios(model, scenarios or {})
        with located("vary"):
            self.space = Space(model, vary or {}, [model.with_changes(changes) for changes in self.scenarios.values()])
        for name, changes in self.scenarios.items():
            for path in changes.keys() & self.space.domains.keys():
                raise InputError(
                    "is also varied, so the scenario cannot set it. Remove one.", f"scenarios.{name}.{path}"
                )
        varied = {(paths.split_duration_part(path) or (path,))[0] for path in self.space.domains}
        endless = {name for name, value in self.criteria.values(model, {}).items() if value == math.inf} - varied
        for goal in self.criteria.goals:
            for name in sorted(endless.intersection(goal.expression.names())):
                raise InputError(
                    f"is {quote(goal.text)}, but the model leaves {name} unlimited. Give it a value, or vary it.",
                    f"objective.{goal.sense}",
                )
        self._latest: tuple[str, dict[str | None, Model]] = "", {}
        self._outcomes: dict[str, Outcome] = {}
        self._evaluations: dict[str, Evaluation] = {}

    @overload
    def __call__(self, choice: Mapping[str, Any] | None = None, /, **fields: Any) -> Outcome: ...
    @overload
    def __call__(self, choice: "optuna.Trial", /) -> float | tuple[float, ...]: ...
    @overload
    def __call__(self, choice: Floats | Sequence[float] | float, /) -> float: ...
    def __call__(self, choice: Any = None, /, **fields: Any) -> Outcome | float | tuple[float, ...]:
        if hasattr(choice, "suggest_float"):
            return adapters.report(choice, self(adapters.suggest(choice, self.space)), self.criteria.goals)
        if not (choice is None or isinstance(choice, Mapping)):
            return adapters.penalised(self(self.decode(choice)), self.criteria.goals)
        chosen = self.space.parse({**(choice or {}), **fields})
        if key(chosen) not in self._outcomes:
            self.remember(self._judge(chosen))
        return self._outcomes[key(chosen)]

    @property
    def method(self) -> str | None:
        """The name of the method that was asked for. None leaves the choice to each configuration."""
        return self._method.name if self._method else None

    def method_for(self, model: Model) -> Method:
        return self._method or first_choice(model, self.request, guiding=True)

    @property
    def unset(self) -> tuple[str, ...]:
        """The varied paths that have no value today. A function's keywords have none."""
        return tuple(self.space.domains) if isinstance(self.model, FunctionModel) else ()

    @property
    def directions(self) -> list[Literal["minimize", "maximize"]]:
        """For `optuna.create_study`."""
        return ["minimize" if goal.sign > 0 else "maximize" for goal in self.criteria.goals]

    @property
    def bounds(self) -> list[Interval]:
        """For `scipy.optimize`: one pair for each number in the vector that `decode` reads."""
        return adapters.bounds(self.space)

    @property
    def x0(self) -> Floats:
        """For `scipy.optimize`: a starting vector, a stable one where the model can suggest it."""
        start = next(iter(self.model.starts(self.space.domains)), {})
        return adapters.encode(self.space, {**self.space.of(self.model), **start})

    def decode(self, vector: Floats | Sequence[float] | float) -> Choice:
        """The choice that a SciPy vector stands for. Whole numbers are rounded."""
        return adapters.decode(self.space, vector)

    def configurations(self, choice: Mapping[str, Any]) -> dict[str | None, Model]:
        """The model with this choice made, under None, and then in each scenario."""
        if self._latest[0] != (asked := key(choice)):  # a choice is often screened, priced and solved in a row
            base = self.space.apply(choice)
            self._latest = (
                asked,
                {None: base} | {name: base.with_changes(each) for name, each in self.scenarios.items()},
            )
        return dict(self._latest[1])

    def evaluation(self, model: Model) -> Evaluation:
        """The metrics that the criteria need, for one of `configurations`."""
        name = key([model.to_data(), sorted(self.criteria.metrics), self.method, self.request.tolerance])
        if name not in self._evaluations:
            known, stability = self.closed_forms(model), model.stability()
            if stability.stable and self.criteria.metrics.keys() <= known.keys():
                self._evaluations[name] = Evaluation(CLOSED_FORM, "exact", known, load=stability.load)
            else:
                request = replace(self.deciding(self.request, model), details=self.simulates(model))
                self._evaluations[name] = answer(model, request, self._method, guiding=True)
        return self._evaluations[name]

    def deciding(self, request: Request, model: Model) -> Request:
        """`request`, with leave to stop a solve of `model` once its verdict on the requirements is plain."""
        sufficient = partial(self._sufficient, model) if self._only_decides(model) else None
        return replace(request, hopeless=partial(self._hopeless, model), sufficient=sufficient)

    def closed_forms(self, model: Model) -> dict[str, float]:
        """The metrics that need no solve, with any that the criteria name."""
        return model.known(self.request.metrics)

    def simulates(self, model: Model) -> bool:
        return self.method_for(model).random

    def known(self, choice: Choice) -> Outcome | None:
        return self._outcomes.get(key(choice))

    def remember(self, outcome: Outcome) -> None:
        """Take an outcome that was computed elsewhere: by a worker, or before a restart."""
        self._outcomes[key(outcome.choice)] = outcome

    def ranges(self, model: Model, known: Mapping[str, Interval]) -> dict[str, Interval]:
        """An interval for every name in the criteria: a point for closed forms and fields, else from `known`."""
        exact = self.criteria.values(model, self.closed_forms(model))
        spans = {name: known.get(name, metric.span) for name, metric in self.criteria.metrics.items()}
        return spans | {name: (value, value) for name, value in exact.items()}

    def to_data(self) -> dict[str, Any]:
        """The tables of a study file that describe this objective."""
        goals = {
            sense: texts[0] if len(texts) == 1 else texts
            for sense in ("minimise", "maximise")
            if (texts := [goal.text for goal in self.criteria.goals if goal.sense == sense])
        }
        require = [requirement.text for requirement in self.criteria.requirements]
        unit = {} if self.time_unit == self.model.time_unit else {"time_unit": self.time_unit}
        return {
            "time_unit": self.model.time_unit,
            "model": {name: value for name, value in self.model.to_data().items() if name != "time_unit"},
            "objective": {**goals, "require": require, **unit},
            "vary": {
                path: list(spec) if isinstance(spec, range) else spec for path, spec in self.space.written.items()
            },
            "scenarios": self.scenarios,
        }

    def variant(self, model: Model | None = None, *, fixed: Collection[str] = (), **changes: Any) -> "Objective":
        """The same question of another model or with other arguments. `fixed` paths stop being varied."""
        data = self.to_data()
        settings = {
            **data["objective"],
            "time_unit": self.time_unit,
            "vary": {path: spec for path, spec in data["vary"].items() if path not in fixed},
            "scenarios": self.scenarios,
            "method": self._method,
            "seed": self.request.seed,
            "precision": self.request.precision,
            "max_events": self.request.max_events,
        }
        other = Objective(model or self.model, **settings | changes)
        other.request = replace(
            other.request,
            has_budget=self.request.has_budget or "max_events" in changes,
            progress=self.request.progress,
            tolerance=self.request.tolerance,
        )
        other._stops_when_met, other._is_cautious = self._stops_when_met, self._is_cautious
        if not (self.simulates(self.model) or other.simulates(other.model)) and type(other.model) is type(self.model):
            other._evaluations = self._evaluations
        return other

    def simulated(self, *, insist: bool = False) -> "Objective | None":
        """The same question, answered by simulation. None if the kind has no simulator.

        For a user who would `insist` on it, the budget is that of a simulation that is named.
        """
        method = self._method if self._method and self._method.random else self.model.simulator
        if method is None:
            return None
        other = self.variant(method=method)
        if insist and not self.request.has_budget:
            other.request = replace(other.request, max_events=DEFAULT_EVENTS)
        other._stops_when_met |= method is not self._method
        return other

    def simulation_obstacle(self, choice: Choice) -> str:
        """Why this choice cannot be simulated within the budget, in every scenario; or nothing."""
        obstacles = (
            model.simulation_obstacle(self.request.max_events) for model in self.configurations(choice).values()
        )
        return next(filter(None, obstacles), "")

    def guide(self) -> "Objective | None":
        """The same question, answered by a quick method that shows a slow search where to start."""
        method = planning.guide(self.model, self.request.metrics)
        return self.variant(method=method) if method and self._method != method else None

    def estimated(self) -> "Objective | None":
        """The same question, answered by the kind's quick approximation. None if it has none, or already uses it."""
        method = self.model.estimator
        return self.variant(method=method) if method and self._method != method else None

    def brief(self, events: int, **changes: Any) -> "Objective":
        """The same question on short simulations, whose estimates are taken as they are. It can only guide."""
        other = self.variant(max_events=events, **changes)
        other._is_cautious = False
        return other

    def rough(self, tolerance: float) -> "Objective":
        """The same question, of which answers with this relative numerical error are enough."""
        other = self.variant()
        other.request = replace(other.request, tolerance=tolerance)
        return other

    def watch(self, progress: Callable[[int, int, float], None] | None) -> None:
        """Have simulations report their progress."""
        self.request = replace(self.request, progress=progress)

    def portable(self) -> Self:
        """A light copy to send to another process."""
        light = copy.copy(self)
        light._latest, light._outcomes, light._evaluations = ("", {}), {}, {}
        light.watch(None)
        return light

    def _hopeless(self, model: Model, intervals: Mapping[str, Interval]) -> bool:
        ranges = self.ranges(model, intervals)
        return any(requirement.judge(ranges) is False for requirement in self.criteria.requirements)

    def _only_decides(self, model: Model) -> bool:
        """Whether a simulation serves only to judge requirements, so that it can stop once it has."""
        in_goals = {name for goal in self.criteria.goals for name in goal.expression.names()}
        unknown = self.criteria.metrics.keys() - self.closed_forms(model).keys()
        return self._stops_when_met and bool(self.criteria.requirements) and not in_goals & unknown

    def _sufficient(self, model: Model, intervals: Mapping[str, Interval]) -> bool:
        ranges = self.ranges(model, intervals)
        return all(requirement.judge(ranges) for requirement in self.criteria.requirements)

    def _checks(self, model: Model, found: Evaluation, scenario: str | None) -> Iterator[Check]:
        """Where simulation decides, a value that is too close to its limit to tell counts as a miss."""
        values, ranges = self.criteria.values(model, found.metrics), self.ranges(model, found.ranges)
        cautious = self._is_cautious and found.quality == "simulated" and bool(found.ranges)
        for rule in self.criteria.requirements:
            check = rule.check(values, scenario)
            if rule.judge(ranges) is not None or found.quality == "exact":
                yield replace(check, certain=True)
                continue
            least, near = rule.slack.interval(ranges)[0], _TOO_CLOSE * abs(check.limit)
            if cautious and check.met and min(check.slack, -least) < near:
                shortfall = min(-least, near)
                check = replace(check, met=False, slack=shortfall, margin=shortfall / abs(check.limit))
            yield check

    def _judge(self, choice: Choice) -> Outcome:
        worst = tuple(goal.sign * math.inf for goal in self.criteria.goals)
        try:
            models = self.configurations(choice)
        except InputError as error:
            return Outcome(
                choice,
                worst,
                feasible=False,
                stable=False,
                load=math.inf,
                problem=f"This is not a valid model: {error}",
            )
        found = {name: self.evaluation(model) for name, model in models.items()}
        checks = tuple(check for name, each in found.items() for check in self._checks(models[name], each, name))
        base, stable = found[None], all(each.stable for each in found.values())
        values = self.criteria.values(models[None], base.metrics)
        goals = tuple(goal.expression.value(values) for goal in self.criteria.goals)
        problems = [
            each.notes[0] if name is None else f"In {name}: {each.notes[0]}"
            for name, each in found.items()
            if not each.stable
        ]
        if stable and not all(map(math.isfinite, goals)):
            problems.append("The objective has no finite value here.")
        weakest = min(found.values(), key=lambda each: WEAKEST_FIRST.index(each.quality))
        return Outcome(
            choice=choice,
            values=goals if base.stable and not any(map(math.isnan, goals)) else worst,
            feasible=not problems and all(check.met for check in checks),
            stable=stable,
            load=max(each.load for each in found.values()),
            metrics=base.metrics,
            intervals=base.intervals,
            checks=checks,
            method=weakest.method,
            quality=weakest.quality,
            converged=all(each.converged for each in found.values()),
            problem=problems[0] if problems else "",
            scenarios={name: each.metrics for name, each in found.items() if name is not None},
            unstable_in=next((name for name, each in found.items() if not each.stable), None),
        )


def _read_scenarios(model: Model, scenarios: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    if len(scenarios) > MAX_SCENARIOS:
        raise InputError(f"has {len(scenarios)} entries, past the limit of {MAX_SCENARIOS}.", "scenarios")
    read = {}
    for name, changes in scenarios.items():
        with located(f"scenarios.{name}"):
            if not isinstance(changes, Mapping):
                raise InputError(f'is {quote(changes)}. Write a table of overrides, such as arrival_rate = "600/min".')
            read[str(name)] = flatten(changes, lambda path, table: paths.lookup(model, path)[1].kind != "other")
            model.with_changes(read[str(name)])
    return read
