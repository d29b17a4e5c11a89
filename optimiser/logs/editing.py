"""Changing some values in the text of a TOML, YAML or JSON file, and keeping its other values and its comments."""

import io
import json
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from optimiser.errors import InputError

Changes = Mapping[tuple[str, ...], Mapping[str, Any]]
"""For the path of each table, new values of its keys. None removes a key. A new table goes at the end."""
_LONG = 100  # characters, past which a list has one item on each line


def edited(text: str, suffix: str, changes: Changes) -> str:
    return {".toml": _toml, ".json": _json}.get(suffix.lower(), _yaml)(text, changes)


def _apply(document: Any, changes: Changes, new_table: Any, written: Any) -> Any:
    for path, values in changes.items():
        table = document
        for name in path:
            if name not in table:
                table[name] = new_table()
            table = table[name]
        for name, value in values.items():
            if value is not None:
                written(table, name, value)
            elif name in table:
                del table[name]
    return document


def _plainly(document: dict[str, Any], changes: Changes) -> dict[str, Any]:
    return dict(_apply(document, changes, dict, dict.__setitem__))


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_inline(part)}" for key, part in value.items()) + " }"
    if not isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    items = list(map(_inline, value))
    if len(line := f"[{', '.join(items)}]") <= _LONG:
        return line
    return "[\n" + "".join(f"  {item},\n" for item in items) + "]"


def _toml(text: str, changes: Changes) -> str:
    import tomlkit
    from tomlkit.items import Array, InlineTable

    def written(table: Any, name: str, value: Any) -> None:
        if isinstance(old := table.get(name), Mapping | list) and not isinstance(old, InlineTable | Array):
            del table[name]  # a [model.uptime] table, an array of tables, or dotted keys
        table[name] = tomlkit.value(_inline(value)) if isinstance(value, Mapping | list) else value

    new = _with_remarks(tomlkit.dumps(_apply(tomlkit.parse(text), changes, tomlkit.table, written)), text)
    if "\n[model]" not in text or "\n\n[model]" in text:  # tomlkit leaves no blank line after a table that it extends
        new = re.sub(r"(?<=[^\n])\n\[model\]", "\n\n[model]", new)
    with suppress(ValueError):
        if tomllib.loads(new) == _plainly(tomllib.loads(text), changes):
            return new
    raise InputError("is laid out in a way that cannot be updated safely. Write to a new file.", "--out")


def _yaml(text: str, changes: Changes) -> str:
    from ruamel.yaml import YAML
    from ruamel.yaml.comments import CommentedMap

    def written(table: Any, name: str, value: Any) -> None:
        if isinstance(value, Mapping):
            value = CommentedMap(value)
            value.fa.set_flow_style()
        table[name] = value

    yaml = YAML(pure=True)
    yaml.preserve_quotes, yaml.width = True, 200
    document, lead = yaml.load(text), ""
    if document is None:
        document, lead = CommentedMap(), text.strip() and f"{text.rstrip()}\n"
    stream = io.StringIO()
    yaml.dump(_apply(document, changes, CommentedMap, written), stream)
    return _with_remarks(lead + stream.getvalue(), text)


def _with_remarks(new: str, old: str) -> str:
    """A comment inside a value that was replaced has lost its place, so it goes at the end."""
    lost = [remark for remark in re.findall(r"(?m)(?:^|(?<=\s))#.*", old) if remark.strip() not in new]
    return "\n".join([new.rstrip("\n"), *lost, ""])


def _json(text: str, changes: Changes) -> str:
    return json.dumps(_plainly(json.loads(text if "{" in text else "{}"), changes), indent=2, ensure_ascii=False) + "\n"
