"""Build the graph of a model's equations from their jaxpr.

Each array becomes an array of node numbers, so that slicing and stacking leave no trace in the
graph, and a sum or a matrix product becomes its terms.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import numpy as np

from sweep._backend.jaxprs import Equation, callee, needed, opened, trace
from sweep._backend.task import numerics
from sweep._engine.system.graph import (
    CONSTANT,
    OPAQUE,
    OPERATIONS,
    PARAMETER,
    STATE,
    TIME,
    Graph,
    Node,
)

_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "mul", "or": "or"}
_MOVES: dict[str, Callable[..., Any]] = {
    "squeeze": lambda e, x: x.reshape(e.outvars[0].aval.shape),
    "transpose": lambda e, x: x.transpose(e.params["permutation"]),
    "stack": lambda e, *parts: np.stack(parts, e.params["axis"]),
    "unstack": lambda e, x: list(np.moveaxis(x, e.params["axis"], 0)),
    "concatenate": lambda e, *parts: np.concatenate(parts, e.params["dimension"]),
    "slice": lambda e, x: x[
        tuple(
            map(
                slice,
                e.params["start_indices"],
                e.params["limit_indices"],
                e.params["strides"] or [1] * x.ndim,
            )
        )
    ],
    "broadcast_in_dim": lambda e, x: np.broadcast_to(
        np.expand_dims(
            x,
            [k for k in range(len(e.params["shape"])) if k not in e.params["broadcast_dimensions"]],
        ),
        e.params["shape"],
    ),
}
"""The commonest ways to move elements. JAX itself does the others, but must compile each."""
_MOVED_BY_JAX = ("reshape", "rev", "split", "pad", "tile")
_INDEXED = {
    "gather": (0,),
    "dynamic_slice": (0,),
    "dynamic_update_slice": (0, 1),
    "scatter": (0, 2),
}
"""With the operands that are moved. The others are indices, which must be constants."""


def graph_of(equations: Callable[..., Any], states: int, params: int) -> Graph:
    scalar, maker = jax.ShapeDtypeStruct((), np.float64), _Maker()
    inputs = [Node(TIME), *(Node(STATE, (), i) for i in range(states))]
    inputs += [Node(PARAMETER, (), i) for i in range(params)]
    with numerics(), np.errstate(all="ignore"):
        jaxpr, _ = trace(equations, scalar, [scalar] * states, [scalar] * params)
        outputs = maker.run(jaxpr, [np.array(maker.add(node)) for node in inputs])
    return Graph(maker.nodes, [int(output) for output in outputs])


class _Maker:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[Node, int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def add(self, node: Node) -> int:
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]

    def constant(self, value: Any) -> int:
        return self.add(Node(CONSTANT, (), float(value)))

    def op(self, name: str, *args: int) -> int:
        operands = [self.nodes[arg] for arg in args]
        if all(operand.op == CONSTANT for operand in operands):
            return self.constant(OPERATIONS[name](np, *(np.float64(x.value) for x in operands)))
        if name == "select" and operands[0].op == CONSTANT:
            return args[2 if operands[0].value else 1]
        if name in ("add", "mul") and (neutral := self.zero if name == "add" else self.one) in args:
            return args[args[0] == neutral]
        if name == "mul" and self.zero in args:  # as in a sparse matrix
            return self.zero
        return self.add(Node(name, tuple(map(int, args))))

    def run(self, closed: Any, operands: Sequence[np.ndarray]) -> list[np.ndarray]:
        jaxpr, constants = opened(closed)
        arrays = dict(zip(jaxpr.invars, operands, strict=True))
        arrays.update(zip(jaxpr.constvars, map(self._constants, constants), strict=True))

        def read(atom: Any) -> np.ndarray:
            return self._constants(atom.val) if hasattr(atom, "val") else arrays[atom]

        for equation in needed(jaxpr, jaxpr.outvars)[0]:
            results = self._apply(equation, [read(atom) for atom in equation.invars])
            results = results if isinstance(results, list) else [results]
            arrays.update(zip(equation.outvars, map(np.asarray, results), strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _constants(self, values: Any) -> np.ndarray:
        return _each(self.constant, np.asarray(values))

    def _values(self, numbers: np.ndarray, dtype: Any) -> np.ndarray | None:
        nodes = [self.nodes[number] for number in numbers.flat]
        if any(node.op != CONSTANT for node in nodes):
            return None
        return np.array([node.value for node in nodes]).astype(dtype).reshape(numbers.shape)

    def _apply(self, equation: Equation, args: list[np.ndarray]) -> Any:
        name = equation.primitive.name
        if (inner := callee(equation)) is not None:
            return self.run(inner, args)
        if name in _MOVES:
            return _MOVES[name](equation, *args)
        if rule := self._scalar_rule(equation):
            return _each(rule, *args)
        if name.startswith("reduce_") and name[7:] in _REDUCTIONS and args[0].size:
            return self._reduce(_REDUCTIONS[name[7:]], args[0], equation.params["axes"])
        if name == "dot_general" and not equation.params["dimension_numbers"][1][0]:
            return self._dot(args[0], args[1], *equation.params["dimension_numbers"][0])
        if name == "cond":
            branches = [self.run(branch, args[1:]) for branch in equation.params["branches"]]
            return [_each(self._choice, args[0], *each) for each in zip(*branches, strict=True)]
        return self._by_jax(equation, args)

    def _by_jax(self, equation: Equation, args: list[np.ndarray]) -> Any:
        name = equation.primitive.name
        bind = partial(equation.primitive.bind, **equation.params)
        values = [self._values(x, v.aval.dtype) for x, v in zip(args, equation.invars, strict=True)]
        if name == "iota":
            return self._constants(
                np.indices(equation.params["shape"])[equation.params["dimension"]]
            )
        moved = range(len(args)) if name in _MOVED_BY_JAX else _INDEXED.get(name, ())
        mixed = [x.astype(float) if k in moved else values[k] for k, x in enumerate(args)]
        if moved and all(x is not None for x in mixed):
            results = [np.asarray(x) for x in jax.tree.leaves(bind(*mixed))]
            if all((x >= 0).all() for x in results):  # not so if an index was out of range
                return [x.astype(int) for x in results]
        inputs = tuple(sorted({int(number) for x in args for number in x.flat}))
        unknown = lambda _: self.add(Node(OPAQUE, inputs, len(self.nodes)))  # noqa: E731
        return [_each(unknown, np.empty(var.aval.shape)) for var in equation.outvars]

    def _scalar_rule(self, equation: Equation) -> Callable[..., int] | None:
        op, one, zero, name = self.op, self.one, self.zero, equation.primitive.name
        kinds = {var.aval.dtype.kind for var in (*equation.invars, *equation.outvars)}
        if not kinds <= set("fiub") or (name in ("and", "or", "not", "xor") and kinds != {"b"}):
            return None
        result = equation.outvars[0].aval.dtype.kind

        def differ(a: int, b: int) -> int:
            return op("sub", one, op("eq", a, b))

        def convert(a: int) -> int:
            if kinds == {result} or equation.invars[0].aval.dtype.kind == "b" or result == "f":
                return a
            return differ(a, zero) if result == "b" else op("trunc", a)

        rewritten: dict[str, Callable[..., int]] = {
            **dict.fromkeys(("copy", "stop_gradient"), lambda a: a),
            **dict.fromkeys(("ne", "xor"), differ),
            "add_any": partial(op, "add"),
            "and": partial(op, "mul"),
            "not": partial(op, "sub", one),
            "gt": lambda a, b: op("lt", b, a),
            "ge": lambda a, b: op("le", b, a),
            "sign": lambda a: op("sub", op("lt", zero, a), op("lt", a, zero)),
            "clamp": lambda low, a, high: op("min", op("max", a, low), high),
            "square": lambda a: op("integer_pow", a, self.constant(2)),
            "integer_pow": lambda a: op("integer_pow", a, self.constant(equation.params["y"])),
            "div": lambda a, b: op("div", a, b) if result == "f" else op("trunc", op("div", a, b)),
            "rsqrt": lambda a: op("div", one, op("sqrt", a)),
            "logistic": lambda a: op("div", one, op("add", one, op("exp", op("neg", a)))),
            "erfc": lambda a: op("sub", one, op("erf", a)),
            "select_n": partial(op, "select")
            if "b" in kinds and len(equation.invars) == 3
            else self._choice,
            "convert_element_type": convert,
        }
        return rewritten.get(name) or (partial(op, name) if name in OPERATIONS else None)

    def _choice(self, which: int, *cases: int) -> int:
        result = cases[-1]
        for number in reversed(range(len(cases) - 1)):
            flag = self.op("eq", which, self.constant(number))
            result = self.op("select", flag, result, cases[number])
        return result

    def _reduce(self, name: str, x: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        x = np.moveaxis(x, axes, range(len(axes)))
        return reduce(partial(_each, partial(self.op, name)), x.reshape(-1, *x.shape[len(axes) :]))

    def _dot(self, x: np.ndarray, y: np.ndarray, left: Sequence[int], right: Sequence[int]) -> Any:
        summed = list(range(len(left)))
        x, y = np.moveaxis(x, left, summed), np.moveaxis(y, right, summed)
        x_apart = np.expand_dims(x, tuple(range(x.ndim, x.ndim + y.ndim - len(summed))))
        y_apart = np.expand_dims(y, tuple(range(len(summed), x.ndim)))
        return self._reduce("add", _each(partial(self.op, "mul"), x_apart, y_apart), summed)


def _each(function: Callable[..., int], *arrays: np.ndarray) -> np.ndarray:
    together = np.broadcast(*arrays)
    results = [function(*(x.item() for x in elements)) for elements in together]
    return np.array(results, int).reshape(together.shape)
