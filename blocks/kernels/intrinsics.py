"""How a function that emits LLVM instructions becomes an operation that kernels can call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from .lanes import LANES

Emit: TypeAlias = Callable[..., Any]

ARRAY, INDEX, FLOAT = types.Array, types.intp, types.float32


class VectorType(types.Type):  # type: ignore[misc]
    """An LLVM vector, as numba sees it."""

    def __init__(self, name: str, llvm: Any) -> None:
        super().__init__(name)
        self.llvm = llvm


register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


@dataclass
class _Array:
    context: Any
    builder: Any
    fields: Any
    dtype: Any

    def address(self, index: Any, vector: Any, checked: bool = True) -> Any:
        """Of the array's vector number `index`."""
        builder = self.builder
        if checked and config.BOUNDSCHECK:
            count = builder.udiv(self.fields.nitems, index.type(vector.count))
            cgutils.do_boundscheck(self.context, builder, index, count)
        return builder.gep(builder.bitcast(self.fields.data, vector.as_pointer()), [index])


def operation(returns: Any, *takes: Any, name: Any = None) -> Callable[[Emit], Emit]:
    """Let kernels call `emit(builder, *values)`, without the builder, or spell it as `name`."""

    def define(emit: Emit) -> Emit:
        class Signature(AbstractTemplate):  # type: ignore[misc]
            key = name or emit

            def generic(self, given: Any, keywords: Any) -> Any:
                pairs = list(zip(takes, given, strict=False))
                vectors = all(kind == take for take, kind in pairs if isinstance(take, VectorType))
                if vectors and len(given) == len(takes):
                    return returns(*(kind if take is ARRAY else take for take, kind in pairs))
                return None

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                _Array(
                    context, builder, context.make_array(kind)(context, builder, value), kind.dtype
                )
                if take is ARRAY
                else value
                for take, kind, value in zip(takes, signature.args, values, strict=True)
            ]
            return emit(builder, *plain) or context.get_dummy_value()

        infer_global(Signature.key, types.Function(Signature))
        lower_builtin(Signature.key, *takes)(lower)
        return emit

    return define


def has_feature(feature: str) -> bool:
    """Whether the processor that is compiled for has one of LLVM's features, such as `avx2`."""
    return f"+{feature}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def call(builder: Any, name: str, returns: Any, *values: Any, **flags: Any) -> Any:
    """Call one of LLVM's own intrinsics."""
    kind = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values, **flags)


def shuffle(builder: Any, vector: Any, lanes: list[int], second: Any = None) -> Any:
    """These lanes of `vector`. Those of `second` are numbered on from it."""
    order = ir.VectorType(ir.IntType(32), len(lanes))(lanes)
    return builder.shuffle_vector(vector, second or vector, order)


def places(builder: Any, first: Any, stride: Any, count: int) -> list[Any]:
    """`count` indices, `stride` apart."""
    return [builder.add(first, builder.mul(stride, stride.type(k))) for k in range(count)]


def broadcast(builder: Any, value: Any, lanes: int = LANES) -> Any:
    empty = ir.VectorType(value.type, lanes)(ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, value, ir.IntType(32)(0)), [0] * lanes)
