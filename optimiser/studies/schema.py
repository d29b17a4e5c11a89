"""The JSON Schema of study, model and objective files, for editors."""

from typing import Any

from pydantic.json_schema import models_json_schema

from optimiser.models.registry import KINDS, model_class
from optimiser.models.table import Table
from optimiser.studies.reading import ObjectiveTable, StudyFile
from optimiser.version import FORMAT

_PATH = {"type": "string", "description": "The path of a file that holds this table, relative to this one."}
_EXPRESSIONS = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}
_END = {"type": ["number", "string"]}
_RANGE = {"type": "object", "properties": {"min": _END, "max": _END, "step": _END}}


def json_schema() -> dict[str, Any]:
    kinds = [model_class(kind) for kind in KINDS]
    described: list[type[Table]] = [StudyFile, ObjectiveTable, *kinds]
    tables = models_json_schema([(table, "validation") for table in described])[1]["$defs"]
    study, objective = tables.pop("StudyFile"), tables["ObjectiveTable"]
    for table in (study, *tables.values()):
        table.pop("required", None)  # a field that is varied may be left out
        for field in table.get("properties", {}).values():
            if isinstance(field.get("default", ""), dict | None):  # TOML has no null, and editors offer defaults
                del field["default"]
    for kind in kinds:
        tables[kind.__name__]["required"] = ["kind"]
    objective["description"] = "What to minimise or maximise, and the requirements to meet."
    objective["properties"] |= dict.fromkeys(objective["properties"].keys() - {"time_unit"}, _EXPRESSIONS)
    study["properties"] |= {
        "$schema": {"type": "string"},
        "format": {"const": FORMAT},
        "model": {"anyOf": [_PATH, *({"$ref": f"#/$defs/{kind.__name__}"} for kind in kinds)]},
        "objective": {"anyOf": [_PATH, {"$ref": "#/$defs/ObjectiveTable"}]},
        "vary": {"type": "object", "additionalProperties": {"anyOf": [{"const": "auto"}, _RANGE, {"type": "array"}]}},
        "scenarios": {"type": "object", "additionalProperties": {"type": "object"}},
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **study,
        "title": "optimiser study",
        "$defs": tables,
    }
