"""How much worse the load or the repairs can get before a decision misses its target."""

from collections.abc import Sequence
from dataclasses import replace

from optimiser.models import paths
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice
from optimiser.studies.analysis.budget import Budget
from optimiser.studies.analysis.edges import TOLERANCE, Probe, closeness, crossing
from optimiser.studies.analysis.questions import NO_GOAL, Lever, decided, quick_requirements, size_of
from optimiser.studies.findings import Edge, Headroom

_WORSE = (1.25, 2.0, 10.0, 100.0)
_BETTER = (0.8, 0.5, 0.1, 0.01)


def headroom(objective: Objective, choice: Choice, budget: Budget, *, solving: bool) -> tuple[Headroom, ...]:
    """Each stress grows in the base model and every scenario at once. Without `solving`, only stability is tested."""
    question = decided(objective, choice, **NO_GOAL)
    found = []
    for stress, moved in question.model.stresses().items():
        lever, edge = Lever(tuple(moved), (None, *question.scenarios)), None
        if solving:
            with budget.part(f"the {stress} at which a requirement fails", of=["headroom"]):
                edge = Probe(question, {}, lever, budget).edge(_WORSE)
        if edge:
            found.append(_described(question, stress, moved, edge))
            continue
        with budget.part(f"the {stress} at which the system is unstable", of=["headroom"]):
            edge = Probe(question.variant(require=()), {}, lever, budget).edge(_WORSE)
            if edge.cause == "unstable":
                partial = bool(question.criteria.requirements)
                found.append(replace(_described(question, stress, moved, edge), stability_only=partial))
    return tuple(found)


def relief(objective: Objective, choice: Choice, budget: Budget) -> tuple[Headroom, ...]:
    """For a choice that fails: how far each stress would have to ease for it to work, where that is enough."""
    question = decided(objective, choice, **NO_GOAL, require=list(quick_requirements(objective)))
    found = []
    for stress, moved in question.model.stresses().items():
        lever = Lever(tuple(moved), (None, *question.scenarios))

        def margin(factor: float, lever: Lever = lever) -> float:
            outcome = budget.judge(lever.pull(question, factor), {})
            return min(map(closeness, outcome.checks), default=1.0) if outcome.stable else -1.0

        with budget.part(f"the {stress} at which the closest choice would work", of=["headroom"]):
            if enough := next((factor for factor in _BETTER if margin(factor) > 0), None):
                factor = crossing(margin, enough, 1.0, TOLERANCE)[0]
                found.append(_described(question, stress, moved, Edge(factor, "requirement")))
    return tuple(found)


def _described(question: Objective, stress: str, moved: Sequence[str], edge: Edge) -> Headroom:
    model = question.configurations({})[edge.scenario]
    sizes = {size_of(model, path) for path in moved}
    return Headroom(stress, edge, sizes.pop() if len(sizes) == 1 else None, paths.lookup(model, moved[0])[1].dimension)
