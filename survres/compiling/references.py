"""Named tuples of arrays, as compiled functions pass them to each other: by their address.

numba passes a tuple as all the fields of all its arrays, which for the solver's state are hundreds
of arguments to each call. Writing and optimising those is most of what it would take to compile.
"""

import hashlib
from typing import Any

from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

_extending: Any = extending  # whose decorators have no annotations


class Reference(types.Type):
    """The address of a named tuple. It holds for as long as the call that was given it."""

    def __init__(self, target: Any) -> None:
        self.target = target
        digest = hashlib.sha256(target.name.encode()).hexdigest()[:8]
        super().__init__(name=f"{target.instance_class.__name__}_{digest}")


def by_address(kind: Any) -> Any:
    """The Reference for a named tuple that holds arrays. Any other type stays as it is."""
    return Reference(kind) if _holds_arrays(kind) else kind


def _holds_arrays(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple) and any(
        isinstance(member, types.Array) or _holds_arrays(member)
        for member in kind.types  # type: ignore[attr-defined]
    )


@_extending.register_model(Reference)
class _ReferenceModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        """Tell LLVM that no store changes the tuple, so that loops need not read it again."""
        value.add_attribute("noalias")
        return value


@_extending.lower_cast(types.BaseNamedTuple, Reference)
def _take_address(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)


@_extending.infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        fields = kind.target.fields
        return by_address(kind.target[fields.index(name)]) if name in fields else None


@_extending.lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, index)
    if _holds_arrays(kind.target[index]):
        return field
    value = builder.load(field)
    if context.enable_nrt:
        context.nrt.incref(builder, kind.target[index], value)
    return value
