"""Putting fitted fields into a model file, new or old, and keeping all else that it holds."""

import io
import json
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from optimiser.documents import MAX_BYTES, read_document
from optimiser.errors import InputError, located, quote
from optimiser.files import Encoding, check_writable, decode, find_encoding, read_bytes, write_atomically
from optimiser.models import paths
from optimiser.models.fields import UNIT
from optimiser.models.registry import model_class
from optimiser.version import FORMAT

_SUFFIXES = (".toml", ".yaml", ".yml", ".json")


@dataclass(frozen=True)
class Saved:
    path: Path
    fields: tuple[str, ...]
    missing: tuple[str, ...]
    """What the model still needs, and no `[vary]` table in the file supplies."""
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        rest = f" It still needs {', '.join(self.missing)}: add, fit, --set or vary each." if self.missing else ""
        return f"Wrote {', '.join(self.fields)} to {self.path}.{rest}"


def check_model_path(path: Path) -> tuple[str, dict[str, Any]]:
    """The text and the contents of the file, both empty for a new one. Fails now if updating it would fail later."""
    with located(file=str(path)):
        if path.suffix.lower() not in _SUFFIXES:
            raise InputError(f"is not a name for a model file. End it in one of {', '.join(_SUFFIXES)}.")
        check_writable(path)
        text = decode(read_bytes(path, MAX_BYTES)) if path.exists() else ""
        is_empty = all(line.strip()[:1] in ("", "#") for line in text.splitlines()) or text.strip() == "{}"
        document = {} if is_empty else read_document(path)
        if "kind" in document:
            raise InputError("has model fields at its top level. Put them in a [model] table.")
        if not isinstance(model := document.get("model", {}), Mapping):
            way_out = "Give that file to --out." if isinstance(model, str) else "Write a [model] table."
            raise InputError(f"is {quote(model)}, not a table of fields. {way_out}", "model")
        if document and not {"model", "objective", "vary", "time_unit", "format", "title"} & document.keys():
            raise InputError("holds something other than a model. Choose another path.")
        return text, document


def save_fields(path: Path, fitted: Mapping[str, Any], settings: Mapping[str, Any]) -> Saved:
    """Write the `fitted` fields that the file's kind of model has, and the user's own `settings`."""
    text, document = check_model_path(path)
    old = document.get("model", {})
    with located("model", str(path)):
        kind = model_class(old.get("kind", "cluster"))
        unit = UNIT.parse(old.get("time_unit", document.get("time_unit", "s")), "s")
    known = kind.model_fields
    values = {name: value for name, value in fitted.items() if name in known}
    if not values:
        raise InputError(
            f"holds a {old['kind']} model, which has no field {next(iter(fitted))} of its own. Write to a new file, "
            "and copy the values to where they belong.",
            file=str(path),
        )
    for name, value in settings.items():
        role = paths.roles(kind).get(name)
        with located(name, "--set"):
            if role is None or role.kind == "other":
                raise InputError("is not a plain field of this model. Write it in the file yourself.")
            role.parse(value, unit)
    values |= settings
    warnings = [
        f"A {old['kind']} model has no field {name}, so it was not written." for name in fitted if name not in known
    ]
    if "arrival_rate" in fitted and "batch_size" not in values and old.get("batch_size", 1) != 1:
        warnings.append(
            f"{path} keeps its batch_size of {old['batch_size']}, though this log shows jobs coming singly."
        )
    update = {".toml": _toml, ".json": _json}.get(path.suffix.lower(), _yaml)
    top = {} if document else {"format": FORMAT, "time_unit": "s"}
    changes = ({} if "kind" in old else {"kind": "cluster"}) | values
    new = update(text.replace("\r\n", "\n").replace("\r", "\n"), top, changes)
    new = new.replace("\n", "\r\n") if "\r\n" in text else new
    before = read_bytes(path, MAX_BYTES) if text else b""
    if (encoding := find_encoding(before)).is_guess:
        write_atomically(path, _same_bytes(new, before, encoding, path))
        warnings.append(f"{path} is not UTF-8. Its other text is kept byte for byte, but may be shown wrongly.")
    else:
        write_atomically(path, new)
    present = {*old, *changes, *(document.get("vary") or ())}
    missing = tuple(name for name, field in known.items() if field.is_required() and name not in present)
    return Saved(path, tuple(values), missing, tuple(warnings))


def _same_bytes(new: str, before: bytes, encoding: Encoding, path: Path) -> bytes:
    """A guessed code page may be wrong, so the file is written only if all that is not ASCII comes back as it was."""
    with suppress(UnicodeError):
        after = new.encode(encoding.name)
        if sorted(re.findall(rb"[\x80-\xff]+", after)) == sorted(re.findall(rb"[\x80-\xff]+", before)):
            return after
    raise InputError("is not UTF-8, and updating it could garble its text. Save it as UTF-8.", file=str(path))


def _toml(text: str, top: Mapping[str, Any], changes: Mapping[str, Any]) -> str:
    import tomlkit
    from tomlkit.items import InlineTable

    document = tomlkit.parse(text)
    document.update(top)
    if "model" not in document:
        document["model"] = tomlkit.table()
    model: Any = document["model"]
    for name, value in changes.items():
        item = value
        if isinstance(value, Mapping):
            item = tomlkit.value("{ " + ", ".join(f"{key} = {json.dumps(part)}" for key, part in value.items()) + " }")
        if isinstance(old := model.get(name), Mapping) and not isinstance(old, InlineTable):
            del model[name]  # a [model.uptime] table, or dotted keys
        model[name] = item
    new = _with_remarks(tomlkit.dumps(document), text)
    expected = {**tomllib.loads(text), **top}
    expected["model"] = {**expected.get("model", {}), **changes}
    with suppress(ValueError):
        if tomllib.loads(new) == expected:
            return new
    raise InputError("is laid out in a way that cannot be updated safely. Write to a new file.", "--out")


def _yaml(text: str, top: Mapping[str, Any], changes: Mapping[str, Any]) -> str:
    from ruamel.yaml import YAML
    from ruamel.yaml.comments import CommentedMap

    yaml = YAML(pure=True)
    yaml.preserve_quotes, yaml.width = True, 200
    document, lead = yaml.load(text), ""
    if document is None:
        document, lead = CommentedMap(), text.strip() and f"{text.rstrip()}\n"
    document.update(top)
    model = document.setdefault("model", CommentedMap())
    for name, value in changes.items():
        if isinstance(value, Mapping):
            value = CommentedMap(value)
            value.fa.set_flow_style()
        model[name] = value
    stream = io.StringIO()
    yaml.dump(document, stream)
    return _with_remarks(lead + stream.getvalue(), text)


def _with_remarks(new: str, old: str) -> str:
    """A comment inside a value that was replaced has lost its place, so it goes at the end."""
    lost = [remark for remark in re.findall(r"(?m)(?:^|(?<=\s))#.*", old) if remark.strip() not in new]
    return "\n".join([new.rstrip("\n"), *lost, ""])


def _json(text: str, top: Mapping[str, Any], changes: Mapping[str, Any]) -> str:
    document = {**json.loads(text if "{" in text else "{}"), **top}
    document["model"] = {**document.get("model", {}), **changes}
    return json.dumps(document, indent=2, ensure_ascii=False) + "\n"
