"""Lets compiled functions share a named tuple of arrays by its address.

numba passes a tuple by value, seven machine words for each array. With the simulator's thirty arrays, copying them at
every call costs more than the events do, and inlining every call instead takes half a minute to compile.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_builtin, lower_getattr_generic, models, register_model


class Table(types.Array):  # type: ignore[misc]
    """An array that takes no negative index. Allowing for one at every access would slow the loop by a third."""


register_model(Table)(models.ArrayModel)


def _index_unsigned(operation: Any) -> None:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, index, *value = signature.args
        unsigned = types.uintp if isinstance(index, types.Integer) else types.UniTuple(types.uintp, len(index))
        plain = signature.return_type(types.Array(table.dtype, table.ndim, table.layout), unsigned, *value)
        cast = context.cast(builder, arguments[1], index, unsigned)
        return context.get_function(operation, plain)(builder, (arguments[0], cast, *arguments[2:]))

    for index in (types.Integer, types.BaseTuple):
        lower_builtin(operation, Table, index, *([types.Any] if operation is operator.setitem else []))(lower)


_index_unsigned(operator.getitem)
_index_unsigned(operator.setitem)


class Reference(types.Type):  # type: ignore[misc]
    """The type of a pointer to a named tuple. It has the tuple's attributes."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """The full name spells out every record, which would make each symbol thousands of characters long."""
        return f"Reference{self.target.instance_class.__name__}", ()

    def member(self, name: str) -> tuple[int, Any]:
        """The position and type of an attribute. One that is itself a named tuple is given by reference too."""
        position = self.target.fields.index(name)
        kind = self.target[position]
        return position, Reference(kind) if isinstance(kind, types.BaseNamedTuple) else Table(
            kind.dtype, kind.ndim, "C"
        )


@register_model(Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return reference.member(name)[1]


@lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    position, kind = reference.member(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, position)
    return address if isinstance(kind, Reference) else builder.load(address)


@intrinsic  # type: ignore[untyped-decorator]
def by_reference(context: Any, tables: Any) -> Any:
    """A reference to `tables`, which is valid until the calling function returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(tables)(tables), generate
