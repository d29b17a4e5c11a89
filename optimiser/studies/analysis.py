"""Works out the `Analysis` of a result."""

from dataclasses import replace

from optimiser.objectives.objective import Objective
from optimiser.studies.findings import Analysis
from optimiser.studies.result import Result


def analyse(result: Result, objective: Objective) -> Result:
    if result.evaluation is None:
        return result
    charts = objective.space.apply(result.choice).charts(result.evaluation)
    return replace(result, analysis=Analysis(tuple(charts)))
