"""Call the C library, one lane at a time, for rare functions and rare arguments."""

from sweep._backend.simd.ir import FLOAT, Builder, Value

FUNCTIONS = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh"),
    *("cbrt", "erf", "erfc", "exp2", "fmod", "lgamma"),
)


def call(name: str, b: Builder, _: str, *operands: Value) -> Value:
    vector, symbol = b.type(FLOAT), f"lanes.{name}"
    if symbol not in b.module.definitions:
        inner, formal = Builder(b.module), [f"%x{k}" for k in range(len(operands))]
        result = "poison"
        for lane in range(b.lanes):
            each = (inner.op(f"extractelement {vector} {x}, i32 {lane}") for x in formal)
            one = inner.op(f"call double @{name}({', '.join(f'double {x}' for x in each)})")
            result = inner.op(f"insertelement {vector} {result}, double {one}, i32 {lane}")
        inner.lines.append(f"store {vector} {result}, ptr %scratch, align 8")
        inner.define(symbol, "".join(f", {vector} {x}" for x in formal))
        b.module.definitions[name] = f"declare double @{name}({', '.join([FLOAT] * len(formal))})"
    slot = b.module.reserve(1)
    arguments = "".join(f", {vector} {x}" for x in operands)
    b.lines.append(f"call void @{symbol}(ptr {b.address(slot)}{arguments})")
    return b.load(slot, FLOAT)


def where(b: Builder, hard: Value, easy: Value, name: str, *operands: Value) -> Value:
    """`easy`, but libm's result in the lanes that are `hard`. Usually there are none."""
    return b.when(
        b.any(b.both(b.active, hard)),
        lambda: [b.select(hard, FLOAT, call(name, b, FLOAT, *operands), easy)],
        [b.type(FLOAT)],
        [easy],
    )[0]
