"""What should I provision, given that things break?

Describe a system (`Cluster`, `Pipeline`, `FlowLine`, `Maintenance`, `Mixed`, `Network`), then `evaluate` it, or
`optimise` an `Objective` over it, or `run` a study file. Names are imported on first use, to keep the command line
quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from optimiser.errors import InputError, LimitError, NumericalError, OptimiserError, UnsupportedError
from optimiser.version import __version__

if TYPE_CHECKING:
    from optimiser.api.optimise import optimise, run
    from optimiser.api.replay import replay
    from optimiser.api.schedule import evaluate_schedule
    from optimiser.api.sweep import sweep
    from optimiser.logs.arrivals.fit import fit_arrivals
    from optimiser.logs.outages.fit import fit_outages
    from optimiser.models.base import Model
    from optimiser.models.cluster.model import Cluster
    from optimiser.models.evaluate import evaluate
    from optimiser.models.evaluation import Evaluation
    from optimiser.models.flow_line.model import FlowLine
    from optimiser.models.maintenance.model import Maintenance
    from optimiser.models.methods import Method
    from optimiser.models.mixed.model import Mixed
    from optimiser.models.network.model import Network
    from optimiser.models.pipeline.model import Pipeline
    from optimiser.models.registry import register
    from optimiser.notices import Notice
    from optimiser.objectives.objective import Objective
    from optimiser.objectives.outcome import Outcome
    from optimiser.reports.result import Result
    from optimiser.reports.writing import write_report
    from optimiser.studies.reading import Study, load_model, load_study
    from optimiser.tables.prometheus_api import Prometheus

_HOMES = {
    "Cluster": "models.cluster.model",
    "Evaluation": "models.evaluation",
    "FlowLine": "models.flow_line.model",
    "Maintenance": "models.maintenance.model",
    "Method": "models.methods",
    "Model": "models.base",
    "register": "models.registry",
    "Mixed": "models.mixed.model",
    "Network": "models.network.model",
    "Notice": "notices",
    "Objective": "objectives.objective",
    "Outcome": "objectives.outcome",
    "Pipeline": "models.pipeline.model",
    "Prometheus": "tables.prometheus_api",
    "Result": "reports.result",
    "Study": "studies.reading",
    "evaluate": "models.evaluate",
    "evaluate_schedule": "api.schedule",
    "fit_arrivals": "logs.arrivals.fit",
    "fit_outages": "logs.outages.fit",
    "load_model": "studies.reading",
    "load_study": "studies.reading",
    "optimise": "api.optimise",
    "replay": "api.replay",
    "run": "api.optimise",
    "sweep": "api.sweep",
    "write_report": "reports.writing",
}

__all__ = [
    "Cluster",
    "Evaluation",
    "FlowLine",
    "InputError",
    "LimitError",
    "Maintenance",
    "Method",
    "Mixed",
    "Model",
    "Network",
    "Notice",
    "NumericalError",
    "Objective",
    "OptimiserError",
    "Outcome",
    "Pipeline",
    "Prometheus",
    "Result",
    "Study",
    "UnsupportedError",
    "__version__",
    "evaluate",
    "evaluate_schedule",
    "fit_arrivals",
    "fit_outages",
    "load_model",
    "load_study",
    "optimise",
    "register",
    "replay",
    "run",
    "sweep",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'optimiser' has no attribute {name!r}")
    return getattr(import_module(f"optimiser.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
