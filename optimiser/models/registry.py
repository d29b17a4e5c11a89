"""The model kinds, by the name that files give in `kind`. A kind is imported only when it is used."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from optimiser.errors import InputError, quote, suggest
from optimiser.models.base import Model

KINDS = {
    "cluster": "Cluster",
    "pipeline": "Pipeline",
    "maintenance": "Maintenance",
    "mixed": "Mixed",
    "network": "Network",
}
"""Each names the class in `optimiser.models.<kind>.model`."""


def model_class(kind: object) -> type[Model]:
    if kind is None:
        raise InputError(f"is missing. Choose from: {', '.join(KINDS)}.", "kind")
    if not isinstance(kind, str) or kind.strip().lower() not in KINDS:
        raise InputError(f"is {quote(kind)}. {suggest(kind, KINDS)}", "kind")
    name = kind.strip().lower()
    found: type[Model] = getattr(import_module(f"optimiser.models.{name}.model"), KINDS[name])
    return found


def build_model(data: Mapping[str, Any]) -> Model:
    """The model that a written table describes."""
    return model_class(data.get("kind"))(**{str(key): value for key, value in data.items() if key != "kind"})
