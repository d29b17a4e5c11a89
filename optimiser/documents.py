"""TOML, YAML and JSON documents as plain dictionaries, and strict JSON back out."""

import copy
import datetime
import json
import math
import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, TypeVar, cast

from optimiser.errors import InputError, located, quote
from optimiser.files import decode, find_encoding, read_bytes
from optimiser.interpretations import note
from optimiser.notices import Notice, with_notices
from optimiser.units import CLOCK
from optimiser.version import FORMAT

MAX_BYTES = 2**20
MAX_DEPTH = 32
MAX_VALUES = 2**20
_T = TypeVar("_T")
_ADAPTERS: dict[type, Any] = {}


def read_document(path: Path, limit: int = MAX_BYTES) -> dict[str, Any]:
    """The table that a file holds, read in the syntax that its extension names."""
    with located(file=str(path)):
        parse = _PARSERS.get(path.suffix.lower())
        content = read_bytes(path, limit)
        if parse is None:
            raise InputError(f"has an unknown extension. Use one of {', '.join(_PARSERS)}.")
        text = decode(content).replace("\r\n", "\n").replace("\r", "\n")
        if (encoding := find_encoding(content)).is_guess:
            note(
                Notice(
                    "input.encoding-guessed",
                    f"{path.name} is not UTF-8, so it was read as {encoding.name}, which is a guess. Save it as UTF-8.",
                )
            )
        try:
            document = parse(text) if text.strip() else None
        except RecursionError:
            raise InputError(f"is nested more than {MAX_DEPTH} deep. Check its brackets.") from None
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"has a syntax error: {error}.{_likely_cause(text, str(error))}") from None
        if not isinstance(document, dict) or not document:
            raise InputError("holds no keys and values. `optimiser init` writes an example to start from.")
        _check_depth(document)
        _check_format(document.get("format", FORMAT))
        return document


def _likely_cause(text: str, error: str) -> str:
    """A quantity may lack its quotes, and word processors and web pages put in signs that look like the right ones."""
    line = re.search(r"line (\d+)", error)
    near = "\n".join(text.split("\n")[max(0, int(line[1]) - 2) : int(line[1])]) if line else ""
    if unquoted := re.search(r"=\s*([0-9]+(?:[:,][0-9]+)+[^\n#,}]*)[^\n]*$", near):
        return f" Put {unquoted[1].strip()} in quotes."
    signs = {"\u00a0": "a non-breaking space", "“": "a curly quote", "‘": "a curly quote", "```": "a Markdown fence"}
    return next((f" There is {name} there: retype or remove it." for sign, name in signs.items() if sign in near), "")


def _check_format(version: object) -> None:
    if version not in (FORMAT, str(FORMAT)) or isinstance(version, bool):
        raise InputError(f"is {quote(version)}, but this release reads format {FORMAT}. Upgrade optimiser.", "format")


def _check_depth(document: object) -> None:
    level = [document]
    for _ in range(MAX_DEPTH):
        tables = [item for item in level if isinstance(item, dict | list)]
        level = [value for table in tables for value in (table.values() if isinstance(table, dict) else table)]
    if level:
        raise InputError(f"is nested more than {MAX_DEPTH} deep. Check its brackets.")


def parse_toml(text: str) -> Any:
    """TOML reads an unquoted 01:02:30 as a time of day. Here it is a length of time, so it stays text."""

    def restored(value: object) -> object:
        if isinstance(value, dict):
            return {key: restored(item) for key, item in value.items()}
        if isinstance(value, list):
            return [restored(item) for item in value]
        return value.isoformat() if isinstance(value, datetime.time) else value

    return restored(tomllib.loads(text))


def read_value(text: str) -> Any:
    """A value typed in a flag or a form: as TOML or JSON if it is that, else as text, so `4 h` needs no quotes."""
    if re.fullmatch(CLOCK, text.strip()):  # to TOML 1.1, 04:30 is half past four
        return text.strip()
    with suppress(ValueError, RecursionError):
        return parse_toml(f"value = {text}")["value"]
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    return text.strip()


def _parse_json(text: str) -> object:
    def unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
        table: dict[str, object] = {}
        for key, value in pairs:
            if key in table:
                raise InputError(f"gives the key {quote(key)} twice. Keep one.")
            table[key] = value
        return table

    return json.loads(text, object_pairs_hook=unique)


def _parse_yaml(text: str) -> object:
    from optimiser.yaml_reader import parse_yaml

    return parse_yaml(text, most_values=max(MAX_VALUES, len(text)))


_PARSERS: dict[str, Callable[[str], object]] = {
    ".toml": parse_toml,
    ".yaml": _parse_yaml,
    ".yml": _parse_yaml,
    ".json": _parse_json,
}


def given(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that are not None."""
    return {name: value for name, value in settings.items() if value is not None}


def jsonable(value: Any) -> Any:
    """`value` in the types of strict JSON: arrays and tuples become lists, infinity and NaN become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Notice):  # some writers refuse a subclass of str
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_document(answer: Any) -> dict[str, Any]:
    """What `--json` prints for an answer, which is a dataclass or a table of its fields."""
    fields = with_notices(answer) if isinstance(answer, Mapping) else asdict(answer, dict_factory=with_notices)
    return {"format": FORMAT, **jsonable(fields)}


def to_json(value: object) -> str:
    return json.dumps(jsonable(value), indent=2, allow_nan=False)


def revive(kind: type[_T], data: Any) -> _T:
    """The dataclass that `plain` wrote as `data`. Where a number has to be, null is infinity again."""
    from pydantic import TypeAdapter, ValidationError

    adapter = _ADAPTERS.get(kind) or _ADAPTERS.setdefault(kind, TypeAdapter(kind))
    try:
        return cast("_T", adapter.validate_python(data))
    except ValidationError as failure:
        data = copy.deepcopy(data)
        for fault in failure.errors():
            if fault["type"] == "float_type" and fault["input"] is None:
                with suppress(LookupError, TypeError):
                    reduce(getitem, fault["loc"][:-1], data)[fault["loc"][-1]] = math.inf
    return cast("_T", adapter.validate_python(data))
