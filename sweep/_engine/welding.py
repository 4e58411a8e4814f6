"""Compile a whole function, loops and all, into one CPU kernel.

XLA otherwise dispatches each fused operation by itself, which only wide pools can pay for. Welded,
a pool can be narrow enough to stay in the processor's nearest cache.

XLA does this by itself for very small loops. Its code generator for them knows fewer operations,
and can abort the process on one that it does not know. So only plain arithmetic is welded, and
only by the JAX versions that this was tried on.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive, jaxpr_as_fun, subjaxprs
from jax.interpreters import ad, batching, mlir

from sweep._engine.fences import fence, fences

T = TypeVar("T")
_FIRST_UNTRIED_JAX = (0, 13)
_PLAIN = frozenset(
    """
    add sub mul div neg abs sign max min square integer_pow pow sqrt exp expm1 log log1p
    sin cos tanh eq ne lt le gt ge and or not select_n convert_element_type
    slice squeeze reshape broadcast_in_dim concatenate split stack unstack jit
    """.split()  # noqa: SIM905
)


def can_weld(equations: Jaxpr) -> bool:
    """Whether kernels that call these equations may be welded."""
    return (
        jax.__version_info__ < _FIRST_UNTRIED_JAX
        and all(equation.primitive.name in _PLAIN for equation in equations.eqns)
        and all(map(can_weld, subjaxprs(equations)))
    )


def welded(function: Callable[..., T], *args: Any) -> T:
    """`function(*args)` as one kernel. It may not scatter."""
    with fences(_inner_fence):
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*args)

    def body(*inputs: Any) -> Any:
        # The inputs are returned too, since XLA aborts on one that optimising has left unused.
        constants, leaves = inputs = _inner_fence(inputs)
        return jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, constants))(*leaves), inputs

    outputs = jax.jit(body)(list(traced.consts), jax.tree.leaves(args))
    outputs = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(shapes), fence(outputs)[0])


def _inner_fence(values: T) -> T:
    return jax.tree.map(_dependency().bind, values)


@cache
def _dependency() -> Primitive:
    """An identity that nothing fuses across. JAX's own barrier cannot be welded."""
    from jaxlib.mlir.dialects import mhlo, stablehlo

    identity = Primitive("sweep_fence")
    identity.def_abstract_eval(lambda value: value)
    ad.deflinear2(identity, lambda cotangent, _: [cotangent])
    batching.defvectorized(identity)
    mlir.register_lowering(
        identity, lambda _, value: [mhlo.add_dependency(value, stablehlo.create_token())]
    )
    return identity
