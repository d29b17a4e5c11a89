"""YAML as plain values. Aliases and merge keys are counted before any is expanded, since each can multiply the last."""

from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from optimiser.errors import InputError

_NUMBERS = ("tag:yaml.org,2002:int", "tag:yaml.org,2002:float")


def parse_yaml(text: str, most_values: int) -> object:
    """Raises ValueError for a fault of syntax, and RecursionError for an alias that holds itself."""

    class Constructor(SafeConstructor):
        def construct_document(self, node: Node) -> Any:
            if _expanded_size(node, {}) > most_values:
                raise InputError(f"expands to more than {most_values:,} values. Check its aliases and merge keys.")
            return super().construct_document(node)

        def construct_object(self, node: Node, deep: bool = False) -> Any:
            if isinstance(node, ScalarNode) and node.tag in _NUMBERS and ":" in node.value:
                return node.value  # YAML 1.1 would make 4:30 a bare 270, in whatever unit the file has
            return super().construct_object(node, deep)

    reader = YAML(typ="safe", pure=True)
    reader.Constructor = Constructor
    try:
        return reader.load(text)
    except (YAMLError, TypeError, KeyError, AssertionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f" (at line {mark.line + 1}, column {mark.column + 1})" if mark else ""
        raise ValueError(f"{getattr(error, 'problem', None) or error}{place}") from None


def _expanded_size(node: Node, known: dict[int, int]) -> int:
    """How many keys and values `node` stands for. An alias is the node that it names, so each is measured once."""
    if isinstance(node, ScalarNode):
        return 1
    if id(node) not in known:
        parts = [part for pair in node.value for part in pair] if isinstance(node, MappingNode) else node.value
        known[id(node)] = 1 + sum(_expanded_size(part, known) for part in parts)
    return known[id(node)]
