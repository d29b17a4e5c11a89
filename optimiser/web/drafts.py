"""A study as the form holds it, where every value is the text in a box, and the way to and from a study file.

A draft has no way to name a file: its model and its objective always become tables.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel, JsonValue

from optimiser.documents import read_document, read_value
from optimiser.errors import InputError, located, quote
from optimiser.files import decode
from optimiser.objectives.space import flatten_vary
from optimiser.reports.evidence import study_file
from optimiser.reports.text import printable
from optimiser.studies.reading import StudyReader
from optimiser.version import FORMAT
from optimiser.web.forms import OWN_EDITORS, Field, as_typed, study_form

_SENSES = {"minimise": "minimise", "minimize": "minimise", "maximise": "maximise", "maximize": "maximise"}
Pairs = list[tuple[str, str]]


class Draft(BaseModel):
    """Whatever has an order that the user can see is a list. A blank box is a value that is left out."""

    kind: str
    model: dict[str, JsonValue]
    """A table is a dictionary, a list of tables a list, and tables by name a list of [name, table]."""
    settings: dict[str, JsonValue]
    goals: Pairs
    """Each is "minimise" or "maximise", and an expression."""
    targets: list[str]
    objective_unit: str = ""
    vary: Pairs
    scenarios: list[tuple[str, Pairs]]
    fitted: dict[str, JsonValue]
    """As a study file holds it."""


def read_draft(path: Path, *, follow: bool) -> Draft:
    """With `follow`, a model or an objective may be in a file of its own."""
    document = read_document(path)
    for key in ("model", "objective"):
        if isinstance(document.get(key), str) and not follow:
            raise InputError(
                f"is in another file, {quote(document[key])}, which the page may not open. Copy its [{key}] table "
                f"into this file, or start the page with: optimiser serve {path.name}",
                key,
                str(path),
            )
    reader = StudyReader(path)
    model = reader.table("model")
    asked = reader.table("objective") if reader.file.objective is not None else {}
    kind = model.pop("kind", None)
    with located("model", str(path)):
        form = study_form(kind)
    for key in asked.keys() - {*_SENSES, "require", "time_unit"}:
        raise InputError("is not a known key. Write minimise, maximise or require.", f"objective.{key}", str(path))
    scenarios = []
    for name, changes in (reader.file.scenarios or {}).items():
        if not isinstance(changes, Mapping):
            raise InputError(f"is {quote(changes)}. Write a table of overrides.", f"scenarios.{name}", str(path))
        scenarios.append((str(name), _pairs(changes)))
    settings = {key: value for key, value in document.items() if key not in (*OWN_EDITORS, "$schema")}
    goals = [(_SENSES[key], text) for key in asked if key in _SENSES for text in _texts(asked[key])]
    return Draft(
        kind=str(kind),
        model=typed_table(model, form["model"]),
        settings=typed_table(settings, form["settings"]),
        goals=goals or [("minimise", "price")],
        targets=_texts(asked.get("require")),
        objective_unit=str(asked.get("time_unit") or ""),
        vary=_pairs(flatten_vary(reader.file.vary or {})),
        scenarios=scenarios,
        fitted={log: record.model_dump(mode="json", exclude_defaults=True) for log, record in reader.fitted.items()},
    )


def remarks(path: Path) -> dict[str, str]:
    """The comment beside each field of a TOML file's model. It says what the field means in this study."""
    found = {}
    with suppress(ValueError, KeyError, AttributeError):  # any other syntax, or a model in another file
        model: Any = tomlkit.parse(decode(path.read_bytes()))["model"]
        for name in model:
            if comment := model.value.item(name).trivia.comment.strip("# "):
                found[name] = printable(comment)
    return found


def _texts(written: object) -> list[str]:
    if written is None:
        return []
    return [str(each) for each in written] if isinstance(written, list) else [str(written)]


def _pairs(table: Mapping[str, Any]) -> Pairs:
    return [(str(path), as_typed(value) or "unlimited") for path, value in table.items()]


def typed_table(table: Mapping[str, Any], form: Sequence[Field]) -> dict[str, Any]:
    """Keys that the form lacks are kept, so that the error about them has a box to stand beside."""
    known = {field.name: field for field in form}
    return {str(name): _typed(value, known.get(name)) for name, value in table.items()}


def _typed(value: Any, field: Field | None) -> Any:
    shape, form = (field.shape, field.fields) if field else ("value", ())
    if shape == "text" and isinstance(value, str):
        return value
    if shape == "list" and isinstance(value, list) and all(isinstance(each, Mapping) for each in value):
        return [typed_table(each, form) for each in value]
    if shape == "named" and isinstance(value, Mapping) and all(isinstance(each, Mapping) for each in value.values()):
        return [[str(name), typed_table(each, form)] for name, each in value.items()]
    if shape in ("table", "value") and isinstance(value, Mapping) and value:
        return typed_table(value, form)
    return as_typed(value)


def study_text(draft: Draft) -> str:
    """The study file. The page's answer is worked out from this very text."""
    with located("model"):
        form = study_form(draft.kind)
        model = {**_written_table(draft.model, form["model"]), "kind": draft.kind}
    settings = _written_table(draft.settings, form["settings"])
    objective: dict[str, Any] = {}
    for sense in ("minimise", "maximise"):
        if texts := [text.strip() for own, text in draft.goals if own == sense and text.strip()]:
            objective[sense] = texts if len(texts) > 1 else texts[0]
    objective["require"] = [text.strip() for text in draft.targets if text.strip()]
    if draft.objective_unit:
        objective["time_unit"] = draft.objective_unit
    with located("vary"):
        vary = _written_pairs(draft.vary)
    scenarios = {}
    with located("scenarios"):
        for name, changes in _by_name(draft.scenarios).items():
            with located(name):
                scenarios[name] = _written_pairs(changes)
    title = settings.pop("title", "")
    tables = {"model": {"kind": draft.kind} | model, "objective": objective, "vary": vary, "scenarios": scenarios}
    plain = {name: value for name, value in settings.items() if not isinstance(value, dict)}
    document = {"format": FORMAT, **plain, **tables}
    document |= {name: value for name, value in settings.items() if name not in OWN_EDITORS}
    return tomlkit.dumps({"title": title} if title else {}) + study_file(document | {"fitted": draft.fitted})


def _written_table(typed: Mapping[str, Any], form: Sequence[Field]) -> dict[str, Any]:
    known, table = {field.name: field for field in form}, {}
    for name, entry in typed.items():
        with located(name):
            if (value := _written(entry, known.get(name))) is not None:
                table[name] = value
    return table


def _written(typed: Any, field: Field | None) -> Any:
    shape, form = (field.shape, field.fields) if field else ("value", ())
    if isinstance(typed, str):
        if not typed.strip():
            return None
        return typed if shape == "text" else read_value(typed.strip())
    if isinstance(typed, dict):
        return _written_table(typed, form) or None
    with suppress(AttributeError, TypeError):
        if shape == "list":
            return [_written_table(each, form) for each in typed] or None
        if shape == "named" and all(len(each) == 2 for each in typed):
            return {name: _written_table(each, form) for name, each in _by_name(typed).items()} or None
    raise InputError(f"is {quote(typed)}, which no form holds. Start the study again.")


def _written_pairs(pairs: Pairs) -> dict[str, Any]:
    """A row that is only half filled in is left out."""
    whole = [(path, text.strip()) for path, text in pairs if path.strip() and text.strip()]
    return {path: read_value(text) for path, text in _by_name(whole).items()}


def _by_name(entries: Iterable[Sequence[Any]]) -> dict[str, Any]:
    table = {}
    for name, entry in entries:
        if not name.strip():
            raise InputError("has an entry with no name. Give it one.")
        if name.strip() in table:
            raise InputError("is given twice. Rename or remove one.", name.strip())
        table[name.strip()] = entry
    return table
