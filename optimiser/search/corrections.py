"""The values that earlier releases got wrong. A store keeps them, but a search solves them again.

A release that corrects a value adds a row to `CORRECTIONS`.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from optimiser.errors import InputError
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice

FIRST_RELEASE = "1.0.0"
"""It alone did not record itself in a store."""


class Correction(NamedTuple):
    release: str
    """The first release that is right."""
    subject: str
    applies: Callable[[Any, Objective], bool]
    """Whether earlier releases could be wrong about this configuration, in answering this objective."""


def _simulated_tail(model: Any, objective: Objective) -> bool:
    """Both metrics of a network are percentiles too."""
    has_tail = model.kind == "network" or any(metric.delay for metric in objective.request.metrics)
    return has_tail and objective.simulates(model) and model.stability().stable


def _crews_with_stand_in(model: Any, objective: Objective) -> bool:
    """An exponential law, or a mixture of them, never had a stand-in."""
    if model.kind != "cluster" or model.uptime.never or model.repair_crews is None:
        return False
    return not all(law.is_exponential or law.family == "hyperexponential" for law in (model.uptime, model.repair_time))


def _simulated_uneven_vacations(model: Any, objective: Objective) -> bool:
    return model.kind == "maintenance" and model.vacation_unevenness > 1 and objective.simulates(model)


def _simulated_or_stood_in_for(model: Any, objective: Objective) -> bool:
    """The simulator of these kinds was replaced, and it answers where an estimate did."""
    if model.kind not in ("cluster", "mixed", "pipeline", "flow-line") or not model.stability().stable:
        return False
    has_closed_form = model.kind == "cluster" and model.has_load and model.jobs[0].patience.scv != 1
    return has_closed_form or objective.simulates(model)


CORRECTIONS = (
    Correction("1.1.0", "simulated percentiles and service levels", _simulated_tail),
    Correction("1.1.0", "repair crews with times that are not exponential", _crews_with_stand_in),
    Correction("1.1.0", "simulated vacations that are rare but very uneven", _simulated_uneven_vacations),
    Correction(
        "1.2.0", "simulated values, and those for a patience that is not exponential", _simulated_or_stood_in_for
    ),
)


def correction_since(release: str, objective: Objective, choice: Choice) -> Correction | None:
    """Why the outcome that `release` found for `choice` cannot be used, if it cannot."""
    later = [correction for correction in CORRECTIONS if _numbers(release) < _numbers(correction.release)]
    if later:
        with suppress(InputError):  # a choice that makes no valid model has no values
            models = objective.configurations(choice).values()
            return next((each for each in later if any(each.applies(model, objective) for model in models)), None)
    return None


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"[0-9]+", release)[:3]]
