"""Named tuples of arrays, as compiled functions pass them to each other: by their address.

numba passes a tuple as all the fields of all its arrays, which for the solver's state are hundreds
of arguments to each call. That makes a solve take half as long again.
"""

import hashlib
from typing import Any

from llvmlite import ir
from numba import extending, types

_extending: Any = extending  # whose decorators have no annotations
_INDEX = ir.IntType(32)


class Reference(types.NamedTuple):
    """The address of a named tuple, of which only the fields can be read, by their names.

    It holds for as long as the call that was given it.
    """

    def __init__(self, target: Any) -> None:
        super().__init__([by_address(member) for member in target], target.instance_class)
        self.target = target
        # A tuple's name lists all its members, and becomes a part of each function's name.
        digest = hashlib.sha256(target.name.encode()).hexdigest()[:8]
        self.name = f"{target.instance_class.__name__}_{digest}"


def by_address(kind: Any) -> Any:
    """The Reference for a named tuple that holds arrays. Any other type stays as it is."""
    is_named = type(kind) in (types.NamedTuple, types.NamedUniTuple)
    return Reference(kind) if is_named and has_arrays(kind) else kind


def has_arrays(kind: Any) -> bool:
    """Whether a value of this type is an array, or may hold one."""
    if isinstance(kind, types.Optional):
        return has_arrays(kind.type)
    if isinstance(kind, types.BaseTuple):
        return any(has_arrays(member) for member in kind)  # type: ignore[attr-defined]
    return isinstance(kind, types.Array)


def address_of(builder: Any, value: Any) -> Any:
    """Emit code that stores a tuple on the stack, in a place that all turns of a loop share."""
    with builder.goto_entry_block():
        address = builder.alloca(value.type)
    builder.store(value, address)
    return address


@_extending.register_model(Reference)
class _ReferenceModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        """Tell LLVM that no store changes the tuple, so that loops need not read it again."""
        value.add_attribute("noalias")
        return value


@_extending.lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    index = kind.fields.index(name)
    field = builder.gep(address, [_INDEX(0), _INDEX(index)], inbounds=True)
    if isinstance(kind[index], Reference):
        return field
    value = builder.load(field)
    if isinstance(kind[index], types.Array):
        # The tuple keeps the array alive. A view without an owner, such as `numba.carray` makes,
        # has no references to count, which saves 3% of a solve.
        owner = context.data_model_manager.lookup(kind[index]).get_field_position("meminfo")
        return builder.insert_value(value, ir.Constant(value.type.elements[owner], None), owner)
    context.nrt.incref(builder, kind[index], value)
    return value
