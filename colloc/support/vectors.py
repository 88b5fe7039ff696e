"""Parts of kernels that work on short vectors, which a processor handles in one instruction.

Numba has no such type. It leaves LLVM to find the vectors in a loop, which is slow to compile and
often fails. A function marked `vectorised` instead runs once, when its kernel is compiled, on
`Value` objects that write down LLVM's instructions. So Python's own loops are unrolled, and
`steps`, `when` and `cases` make the loops and branches that remain.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8  # Numbers in a vector.
_FLOAT, _INT, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
# Numba lets LLVM reorder any arithmetic that has no flag of its own. This flag allows nothing.
_AS_WRITTEN = ("afn",)


def _arithmetic(on_floats: str, on_ints: str, reflected: bool = False) -> Callable[..., Value]:
    def method(self: Value, other: Value | float) -> Value:
        a, b = self.alike(other, self) if reflected else self.alike(self, other)
        if _element(a) == _FLOAT:
            return self.new(getattr(self.builder, on_floats)(a, b, flags=_AS_WRITTEN))
        return self.new(getattr(self.builder, on_ints)(a, b))

    return method


def _comparison(sign: str) -> Callable[..., Any]:
    def method(self: Value, other: Value | float) -> Value:
        a, b = self.alike(self, other)
        if _element(a) != _FLOAT:
            return self.new(self.builder.icmp_signed(sign, a, b))
        compare = self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered
        return self.new(compare(sign, a, b, flags=_AS_WRITTEN))

    return method


class Value:
    """A float, an integer, a truth value, a vector of one of those, or a pointer."""

    def __init__(self, builder: ir.IRBuilder, code: ir.Value) -> None:
        self.builder, self.code = builder, code

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", ""), _arithmetic("fdiv", "", True)
    __and__, __or__ = _arithmetic("", "and_"), _arithmetic("", "or_")
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "lshr")
    __lt__, __le__, __eq__ = _comparison("<"), _comparison("<="), _comparison("==")
    __gt__, __ge__, __ne__ = _comparison(">"), _comparison(">="), _comparison("!=")

    def __bool__(self) -> bool:
        raise TypeError("a value is not known until the kernel runs; use `when` or `where`")

    def __neg__(self) -> Value:
        return self.new(self.builder.fneg(self.code, flags=_AS_WRITTEN))

    def __abs__(self) -> Value:
        return llvm("fabs", self)

    def __getitem__(self, index: Value | int) -> Value:
        """Read one number of a vector, or of the memory at a pointer."""
        if _lanes(self.code):
            return self.new(self.builder.extract_element(self.code, _code(index, _INT)))
        return self.new(self.builder.load(self.at(index).code))

    def __setitem__(self, index: Value | int, value: Value) -> None:
        """Write a number or a vector to memory."""
        place = self.builder.bitcast(self.at(index).code, value.code.type.as_pointer())
        self.builder.store(value.code, place, align=8)

    def at(self, index: Value | int) -> Value:
        """Return the pointer so many numbers further on."""
        return self.new(self.builder.gep(self.code, [_code(index, _INT)]))

    def vector(self, index: Value | int, lanes: int) -> Value:
        """Read consecutive floats from memory."""
        place = self.builder.bitcast(self.at(index).code, _shaped(_FLOAT, lanes).as_pointer())
        return self.new(self.builder.load(place, align=8))

    def as_pointer(self) -> Value:
        """Return the pointer to the floats at this address."""
        return self.new(self.builder.inttoptr(self.code, _FLOAT.as_pointer()))

    def repeated(self, lanes: int) -> Value:
        """Return the vector that has this number in every lane."""
        empty = ir.VectorType(self.code.type, lanes)(ir.Undefined)
        first = self.builder.insert_element(empty, self.code, _LANE(0))
        return self.new(self.builder.shuffle_vector(first, empty, _shaped(_LANE, lanes)(None)))

    def reinterpreted(self) -> Value:
        """Return the integer with the same bits as this float, or the reverse."""
        kind = _INT if _element(self.code) == _FLOAT else _FLOAT
        return self.new(self.builder.bitcast(self.code, _shaped(kind, _lanes(self.code))))

    def any(self) -> Value:
        """Return whether any lane is true."""
        return self.new(self.builder.bitcast(self.code, ir.IntType(_lanes(self.code)))) != 0

    def new(self, code: ir.Value) -> Value:
        """Return another value in the same function."""
        return Value(self.builder, code)

    def alike(self, *operands: Value | float) -> list[ir.Value]:
        """Give the operands one type. Python's numbers adapt, and a number meets every lane."""
        known = [x.code for x in operands if isinstance(x, Value)]
        kind = _element(known[0]) if known else _INT if type(operands[0]) is int else _FLOAT
        lanes = max(_lanes(code) for code in [self.code, *known])
        codes = [_code(x, _shaped(kind, lanes)) for x in operands]
        return [x if _lanes(x) == lanes else self.new(x).repeated(lanes).code for x in codes]


def where(test: Value, yes: Value | float, no: Value | float) -> Value:
    """Choose lane by lane, with no branch."""
    return test.new(test.builder.select(test.code, *test.alike(yes, no)))


def llvm(name: str, *operands: Value | float) -> Value:
    """Apply one of LLVM's own functions of floats, such as "sqrt" or "fma", lane by lane."""
    some = next(x for x in operands if isinstance(x, Value))
    codes = some.alike(*operands)
    lanes = _lanes(codes[0])
    return _call(some, f"llvm.{name}.{f'v{lanes}' if lanes else ''}f64", codes)


def c_library(name: str, *numbers: Value) -> Value:
    """Call a function of the C library on single floats."""
    return _call(numbers[0], name, [x.code for x in numbers])


def steps(start: Value | int, stop: Value, step: int = 1) -> Iterator[Value]:
    """Make the body of a `for` statement into a loop over a range."""
    ends = _code(start, _INT), stop.code
    with cgutils.for_range_slice(stop.builder, *ends, _INT(step)) as (index, _):
        yield stop.new(index)


def in_vectors(count: Value) -> Iterator[tuple[Value, Callable[[Value], Value]]]:
    """Loop over exactly `count` places: by vectors, and then singly. Each comes with its reader."""
    whole = count & -LANES
    for k in steps(0, whole, LANES):
        yield k, functools.partial(Value.vector, index=k, lanes=LANES)
    for k in steps(whole, count):
        yield k, operator.itemgetter(k)


def when(test: Value) -> Any:
    """Make the body of a `with` statement run only if `test` holds."""
    return test.builder.if_then(test.code)


def cases(selector: Value, options: Iterable[int]) -> Iterator[int]:
    """Write the body of a `for` statement for each option, and run the one that is selected."""
    builder = selector.builder
    end = builder.append_basic_block()
    switch = builder.switch(selector.code, end)
    for option in options:
        builder.position_at_end(builder.append_basic_block())
        switch.add_case(option, builder.block)
        yield option
        builder.branch(end)
    builder.position_at_end(end)


def vectorised(function: Callable[..., None]) -> Any:
    """Make `function` callable in a kernel, on numbers and pointers. It writes its results."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        arguments = cgutils.unpack_tuple(builder, given[0])
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        name = f"{function.__module__}.{function.__name__}"
        own = cgutils.get_or_insert_function(builder.module, kind, name)
        if own.is_declaration:
            own.linkage, inner = "internal", ir.IRBuilder(own.append_basic_block())
            function(*[Value(inner, argument) for argument in own.args])
            inner.ret_void()
        builder.call(own, arguments)
        return context.get_dummy_value()

    return intrinsic(lambda _, *given: (types.void(types.StarArgTuple.from_types(given)), generate))


def _call(some: Value, name: str, codes: list[ir.Value]) -> Value:
    kind = ir.FunctionType(codes[0].type, [code.type for code in codes])
    function = cgutils.get_or_insert_function(some.builder.module, kind, name)
    return some.new(some.builder.call(function, codes))


def _code(x: Value | float, kind: ir.Type) -> ir.Value:
    return x.code if isinstance(x, Value) else kind(x)


def _lanes(code: ir.Value) -> int:
    """Return the length of a vector, or 0 for anything else."""
    return code.type.count if isinstance(code.type, ir.VectorType) else 0


def _element(code: ir.Value) -> ir.Type:
    return code.type.element if _lanes(code) else code.type


def _shaped(kind: ir.Type, lanes: int) -> ir.Type:
    return ir.VectorType(kind, lanes) if lanes else kind
