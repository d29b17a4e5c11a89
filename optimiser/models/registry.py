"""The model kinds, by the name that files give in `kind`: ours, registered ones, and those of installed packages."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any, TypeVar

from optimiser.errors import InputError, quote, suggest
from optimiser.models.base import Model

ENTRY_POINTS = "optimiser.kinds"
BUILT_IN = {
    "cluster": "optimiser.models.cluster.model:Cluster",
    "pipeline": "optimiser.models.pipeline.model:Pipeline",
    "maintenance": "optimiser.models.maintenance.model:Maintenance",
    "mixed": "optimiser.models.mixed.model:Mixed",
    "network": "optimiser.models.network.model:Network",
    "flow-line": "optimiser.models.flow_line.model:FlowLine",
}
"""A kind is imported only when it is used."""
_registered: dict[str, type[Model]] = {}
_K = TypeVar("_K", bound=type[Model])


def register(kind: _K) -> _K:
    """Let study files name this subclass of `Model` by its `kind`. It can be used as a class decorator.

    An installed package needs no call: it lists the class under the entry point group "optimiser.kinds".
    """
    name = _checked_name(kind)
    if name in BUILT_IN:
        if kind is not resolve_name(BUILT_IN[name]):
            raise InputError(
                f"{kind.__name__} has the kind {quote(name)}, which is taken. Give it a name of its own, as in: "
                'kind: str = "my-kind". From Python, a subclass also works without being registered.'
            )
    else:
        _registered[name] = kind
    return kind


def kinds() -> list[str]:
    """Every name that `kind` can take."""
    return list(dict.fromkeys([*BUILT_IN, *_registered, *_installed()]))


def model_class(kind: object) -> type[Model]:
    if kind is None:
        raise InputError(f"is missing. Choose from: {', '.join(kinds())}.", "kind")
    name = kind.strip().lower() if isinstance(kind, str) else ""
    if name in BUILT_IN:
        found: type[Model] = resolve_name(BUILT_IN[name])
        return found
    if name not in _registered:
        if name not in (installed := _installed()):
            raise InputError(
                f"is {quote(kind)}. {suggest(kind, kinds())} If it is a kind of your own, load it with --plugin.",
                "kind",
            )
        _registered[name] = _load(name, installed[name])
    return _registered[name]


def build_model(data: Mapping[str, Any]) -> Model:
    """The model that a written table describes."""
    return model_class(data.get("kind"))(**{str(key): value for key, value in data.items() if key != "kind"})


def _installed() -> dict[str, str]:
    from importlib.metadata import entry_points  # reading every package's metadata would slow each start

    return {entry.name.lower(): entry.value for entry in entry_points(group=ENTRY_POINTS)}


def _load(name: str, target: str) -> type[Model]:
    try:
        found: type[Model] = resolve_name(target)
        own_name = _checked_name(found)
    except Exception as error:
        raise InputError(f"is {quote(name)}, but its class {target} cannot be loaded: {error}", "kind") from error
    if own_name != name:
        raise InputError(f"is {quote(name)}, but its class {target} has the kind {quote(own_name)}.", "kind")
    return found


def _checked_name(kind: object) -> str:
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        raise InputError(f"A kind must be a subclass of optimiser.Model, and {quote(kind)} is not.")
    name = kind.model_fields["kind"].default
    if not (isinstance(name, str) and name and name == name.strip().lower()):
        raise InputError(f'{kind.__name__} needs a name in lower case, as in: kind: str = "my-kind".')
    if not kind.methods:
        raise InputError(f'{kind.__name__} needs a way to be solved, as in: methods = {{"exact": Method(solve)}}.')
    return name
