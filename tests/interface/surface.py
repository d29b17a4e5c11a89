"""Everything that a program can be written against. `python -m tests.interface.surface` prints it."""

import dataclasses
import inspect
import json

import optimiser
from optimiser.logs.reading import Reading
from optimiser.models.base import Model
from optimiser.studies.reading import ObjectiveTable, SearchTable, StudyFile
from optimiser.studies.running import Options
from tests.cli.test_commands import commands
from tests.conftest import ROOT

METHODS = {
    "Cluster": "with_changes in_unit to_data",
    "Network": "backlog_path backlog_distribution",
    "Objective": "bounds decode directions x0",
    "Outcome": "slack value",
    "Evaluation": "notices to_dict",
    "Notice": "topic",
    "Result": "load notices to_dict to_frame to_json",
}
READY = {
    "cluster": "worker-pool",
    "pipeline": "production-line",
    "flowline": "packing-line",
    "maintenance": "patched-fleet",
    "mixed": "mixed-pool",
    "network": "client-network",
}
NAMED_BY_THE_USER = {"metrics", "intervals", "dimensions", "choice", "phrases", "study", "scenarios", "columns"}
NAMED_BY_THE_USER |= {"predicted", "observed", "targets", "shown", "attainable", "rival", "replaced"}


def parameters(function):
    """Those that can be given by position carry it."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            yield each.name + ("" if each.kind is each.KEYWORD_ONLY else f"@{place}")


def python_names():
    found = {"optimiser": optimiser.__all__}
    for name in optimiser.__all__:
        thing = getattr(optimiser, name)
        if dataclasses.is_dataclass(thing):
            found[name] = [field.name for field in dataclasses.fields(thing)]
        elif inspect.isclass(thing) and issubclass(thing, Model) and thing is not Model:
            ready = optimiser.load_model(ROOT / "models" / f"{READY[name.lower()]}.toml")
            found[name] = list(thing.model_fields)
            found[f"{name} methods"], found[f"{name} metrics"] = thing.methods, ready.plain_metrics()
        elif inspect.isfunction(thing) or name == "Objective":
            found[name] = list(parameters(thing))
        for member in METHODS.get(name, "").split():
            value = getattr(thing, member)
            found[f"{name}.{member}"] = list(parameters(value)) if callable(value) else []
    found |= {each.__name__: each.model_fields for each in (StudyFile, ObjectiveTable, SearchTable)}
    return found | {each.__name__: [field.name for field in dataclasses.fields(each)] for each in (Options, Reading)}


def flags():
    return {
        " ".join(("optimiser", *words)): [name for each in command.params for name in each.opts + each.secondary_opts]
        for words, command in commands()
    }


def keys(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from keys(item, prefix)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield prefix + name
            yield from () if name in NAMED_BY_THE_USER else keys(item, f"{prefix}{name}.")


def json_keys():
    pool = optimiser.Cluster(servers=8, arrival_rate=4, service_time=1, uptime=50, repair_time=2)
    asked = {"require": "mean_wait <= 0.1", "vary": {"servers": {"min": 5, "max": 8}}, "max_events": 10**5}
    size = optimiser.Objective(pool, minimise="servers", **asked)
    outages, examples = ROOT / "examples" / "outages.csv", ROOT / "examples"
    documents = {
        "evaluate": [optimiser.evaluate(pool, method="spectral")],
        "run": [
            optimiser.optimise(size, verify=True),
            optimiser.optimise(optimiser.Objective(pool, minimise=["price", "mean_wait"], **asked), analyse=False),
            optimiser.run(examples / "help-desk.toml", profile=examples / "load.csv", analyse=False),
            optimiser.Result.load(ROOT / "tests" / "interface" / "format-1.1" / "history.json"),
            optimiser.Result.load(ROOT / "tests" / "interface" / "format-1.1" / "roster.json"),
        ],
        "sweep": [optimiser.sweep(pool, {"servers": [7, 8]})],
        "fit outages": [optimiser.fit_outages(outages, fleet_size=24)],
        "fit arrivals": [optimiser.fit_arrivals(examples / "requests.csv")],
        "replay": [optimiser.replay(pool, outages=outages, fleet_size=24)],
    }
    return {name: set(keys([each.to_dict() for each in found])) for name, found in documents.items()}


PARTS = {"python": python_names, "flags": flags, "json": json_keys}

if __name__ == "__main__":
    surface = {part: {name: " ".join(sorted(words)) for name, words in find().items()} for part, find in PARTS.items()}
    print(json.dumps(surface, indent=2))
