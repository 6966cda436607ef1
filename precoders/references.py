"""A NamedTuple by reference, for kernels.

Numba passes a tuple by copying every field, and an array is seven or more words. For a landscape of forty arrays those
copies take a quarter of the time of a small problem.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, lower_getattr_generic, models, register_model, type_callable

Fields = TypeVar("Fields", bound=tuple)


def reference(fields: Fields) -> Fields:
    """A pointer to a kernel's argument, which is valid until that kernel returns. In Python it is the tuple itself.

    Its fields are read by name only, and those that are NamedTuples are references too. A field is read anew each time,
    so a hot loop should keep its arrays in local names.
    """
    return fields


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@type_callable(reference)
def _type_reference(_: Any) -> Callable[..., Any]:
    return lambda fields: _Reference(fields) if isinstance(fields, types.NamedTuple) else None


@lower_builtin(reference, types.NamedTuple)
def _lower_reference(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.alloca_once_value(builder, values[0])


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        field = dict(zip(kind.target.fields, kind.target, strict=True)).get(name)
        return _Reference(field) if isinstance(field, types.NamedTuple) else field


@lower_getattr_generic(_Reference)
def _lower_field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    address, field = cgutils.gep_inbounds(builder, pointer, 0, index), kind.target[index]
    if isinstance(field, types.NamedTuple):
        return address
    return impl_ret_borrowed(context, builder, field, builder.load(address))
