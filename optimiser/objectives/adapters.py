"""Choices as Optuna's trials and SciPy's vectors, for our own engines and for the user's."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import InputError
from optimiser.models.domains import Choices, Domain, IntegerRange, RealRange
from optimiser.models.metrics import Interval
from optimiser.objectives.criteria import Goal
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.objectives.space import Space, key

if TYPE_CHECKING:
    import optuna

BARRIER = 1e15
DASHBOARD_CONSTRAINTS = "constraints"
"""The system attribute by which optuna-dashboard tells an infeasible trial. It does not read named constraints."""


def label(value: object) -> Any:
    """Optuna's categories have to be simple values."""
    return key(value) if isinstance(value, list | dict) else value


def suggest(trial: "optuna.Trial", space: Space) -> Choice:
    def pick(path: str, domain: Domain) -> Any:
        if isinstance(domain, IntegerRange):
            return trial.suggest_int(path, domain.low, domain.values[-1], step=domain.step)
        if isinstance(domain, RealRange):
            return trial.suggest_float(path, domain.low, domain.high, log=domain.log)
        if isinstance(domain, Choices):
            labels = [label(value) for value in domain.values]
            return domain.values[labels.index(trial.suggest_categorical(path, labels))]
        return domain.from_unit([trial.suggest_float(f"{path}[{place}]", 0, 1) for place in range(1, domain.size + 1)])

    return space.build(pick)


def report(trial: "optuna.Trial", outcome: Outcome, goals: Sequence[Goal]) -> float | tuple[float, ...]:
    """The trial's value. A trial that sets no constraint counts as feasible, so one is set on every path."""
    trial.set_constraint("violation", outcome.violation)
    if _may_mark_for_dashboard(trial):
        trial.storage.set_trial_system_attr(trial._trial_id, DASHBOARD_CONSTRAINTS, [outcome.violation])
    trial.set_user_attr("choice", outcome.choice)
    return outcome.values if len(goals) > 1 else outcome.value


def _may_mark_for_dashboard(trial: "optuna.Trial") -> bool:
    """Optuna counts the mark as one more constraint, and a sampler may need every trial to have the same ones."""
    if not hasattr(trial, "storage"):  # a FixedTrial
        return False
    earlier = (each for each in trial.study.get_trials(deepcopy=False) if each.state.is_finished() and each.constraints)
    first = next(earlier, None)
    return first is None or DASHBOARD_CONSTRAINTS in first.system_attrs


def _limits(domain: Domain) -> list[Interval]:
    if isinstance(domain, IntegerRange | RealRange):
        return [(domain.low, domain.high)]
    return [(0, len(domain.values) - 1)] if isinstance(domain, Choices) else [(0.0, 1.0)] * domain.size


def bounds(space: Space) -> list[Interval]:
    """Numbers stand for themselves, a list of choices for a position in it, and shares for their unit coordinates."""
    return [pair for domain in space.domains.values() for pair in _limits(domain)]


def encode(space: Space, choice: Mapping[str, Any]) -> Floats:
    vector: list[float] = []
    for path, domain in space.domains.items():
        value = choice[path]
        if isinstance(domain, IntegerRange | RealRange):
            vector.append(min(max(value, domain.low), domain.high) if isinstance(value, int | float) else domain.high)
        elif isinstance(domain, Choices):
            vector.append(domain.values.index(value) if value in domain.values else 0)
        else:
            vector += domain.to_unit(value)
    return np.array(vector, dtype=float)


def decode(space: Space, vector: Floats | Sequence[float] | float) -> Choice:
    numbers = np.ravel(np.asarray(vector, dtype=float)).tolist()
    if len(numbers) != len(bounds(space)) or any(map(math.isnan, numbers)):
        raise InputError(
            f"The vector is {numbers}, but it needs {len(bounds(space))} numbers: one for each of `bounds`."
        )
    coordinates = {path: [numbers.pop(0) for _ in range(domain.size)] for path, domain in space.domains.items()}

    def pick(path: str, domain: Domain) -> Any:
        if not isinstance(domain, IntegerRange | RealRange | Choices):
            return domain.from_unit([*coordinates[path], *[0.5] * domain.size][: domain.size])
        low, high = _limits(domain)[0]
        number = min(max(coordinates[path][0], low), high)
        if isinstance(domain, RealRange):
            return number
        return domain.values[min(round((number - low) / getattr(domain, "step", 1)), len(domain.values) - 1)]

    return space.build(pick)


def penalised(outcome: Outcome, goals: Sequence[Goal]) -> float:
    """A number to minimise. Every infeasible point is worse than every feasible one, and slopes towards them."""
    if len(goals) > 1:
        raise InputError("SciPy minimises one number, but this objective has several goals. Use `optimise` or Optuna.")
    return goals[0].sign * outcome.value if outcome.feasible else BARRIER * (1 + outcome.violation)
