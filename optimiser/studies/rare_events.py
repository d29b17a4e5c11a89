"""Saying so when rare events, and not everyday service, are what rules out a cheaper choice."""

from contextlib import suppress

from optimiser.errors import UNSOLVABLE
from optimiser.notices import Notice
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Outcome
from optimiser.search.session import attempt
from optimiser.studies.choices import show_choice
from optimiser.studies.result import ResultData
from optimiser.units import format_quantity

_MOVED = 0.15  # well past the error of the values outside the events, which are approximate


def deciding_events(result: ResultData, objective: Objective, rival: Outcome | None) -> tuple[Notice, ...]:
    """A warning, if `rival` would meet every requirement and beat the recommendation but for rare events."""
    if not (rival and rival.stable and rival.choice):
        return ()
    criteria, sentences = objective.criteria, []
    for scenario, model in objective.configurations(rival.choice).items():
        overall = rival.metrics if scenario is None else rival.scenarios[scenario]
        events = None
        with suppress(*UNSOLVABLE):
            events = model.outside_rare_events(objective.request.metrics)
        usual = {**overall, **(events.values if events else {})}
        values = criteria.values(model, usual)
        if not all(rule.check(values, scenario).met for rule in criteria.requirements):
            return ()
        if scenario is None and isinstance(result.objective, float):
            goal = criteria.goals[0]
            if goal.sign * goal.expression.value(values) >= goal.sign * result.objective:
                return ()
        moved = [name for name in criteria.metrics if not abs(usual[name] - overall[name]) <= _MOVED * usual[name]]
        if events and moved:
            figures = []
            for name in moved:
                dimension = criteria.metrics[name].dimension
                calm, whole = (format_quantity(each[name], dimension, result.time_unit) for each in (usual, overall))
                figures.append(f"{name} would be about {calm}, against {whole} overall")
            where = f" in {scenario}" if scenario else ""
            sentences.append(
                f"Rare {events.name} decide this answer. With {show_choice(rival.choice, result)}{where}, "
                f"{events.description}. Outside those times {', and '.join(figures)}."
            )
    if not sentences or (rival.quality == "simulated" and _guide_accepts(objective, rival)):
        return ()
    return (Notice("study.rare-events", sentences[0]),)


def _guide_accepts(objective: Objective, rival: Outcome) -> bool:
    """If an approximation passes `rival` with its rare events too, what simulation found is not their doing."""
    guide = objective.guide()
    outcome = attempt(guide, rival.choice) if guide else None
    return bool(outcome and outcome.feasible)
