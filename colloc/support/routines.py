"""Functions that kernels call through a pointer, so that no kernel is compiled for any of them.

A routine takes a context of its own, a batch of `count` points, each point's position in some
list of problems, and a row for each input. It writes `rows` rows. Rows are `stride` apart.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from colloc.support.arrays import Array
from colloc.support.kernel_cache import cached_callback
from colloc.support.runtime import OPTIONS, can_compile, kernel, refuse_to_run

LAST_AXIS = 2  # In the place of `rows`: all are there, but derivatives in the last axis will do.
_INTS, _FLOATS = types.CPointer(types.int64), types.CPointer(types.float64)
_SIGNATURE = types.void(_INTS, *[types.int64] * 3, _INTS, _FLOATS, _FLOATS)


class Routine(NamedTuple):
    """A routine with its context.

    Attributes
    ----------
    handle
        What kernels are given: the routine's address, its number of rows, then its context.
    owners
        Whatever the addresses in the handle point into.
    errors
        A list for each Python function inside, of what it has raised.
    """

    handle: Array
    owners: Any
    errors: tuple[list[BaseException], ...] = ()

    @property
    def rows(self) -> int:
        """The number of rows that it writes."""
        return int(self.handle[1])

    def __call__(self, index: Array, inputs: Array) -> Array:
        """Evaluate a batch."""
        out = np.empty((self.handle[1], len(index)))
        _run(self.handle, index, inputs, out)
        self.check()
        return out

    def values(self, inputs: Array) -> Array:
        """Evaluate the first row of a routine that needs no index, and can stop after that row."""
        out = np.empty((1, inputs.shape[1]))
        _run(self.handle, np.zeros(inputs.shape[1], np.int64), inputs, out)
        self.check()
        return out[0]

    def __reduce__(self) -> Any:
        raise TypeError("a routine holds addresses, which mean nothing in a copy")

    def __deepcopy__(self, memo: Any) -> Routine:
        return self

    def check(self) -> None:
        """Raise what a Python function raised while a kernel was calling it."""
        if any(self.errors):
            raised = [error for caught in self.errors for error in caught]
            for caught in self.errors:
                caught.clear()
            # An interruption comes first, since a caller may recover from any other.
            raise min(raised, key=lambda error: isinstance(error, Exception))


def compiled(function: Callable[..., None]) -> Callable[..., Routine]:
    """Return the maker of routines that run `function`, which is compiled on first use."""

    @functools.cache
    def native() -> Any:
        return cached_callback(function, _SIGNATURE, OPTIONS) if can_compile() else refuse_to_run()

    def bind(
        rows: int,
        context: Sequence[Array | int],
        owners: Any = None,
        errors: tuple[list[BaseException], ...] = (),
    ) -> Routine:
        """Lay out the context: a number as it is, an array as its address and then its shape."""
        handle = [native().address, rows]
        for part in context:
            if isinstance(part, np.ndarray):
                handle += address(part), *part.shape
            else:
                handle.append(part)
        return Routine(np.array(handle, dtype=np.int64), (context, owners), errors)

    return bind


def address(array: Any) -> int:
    """Return where a C-ordered array begins."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):  # That is quicker, but refuses one that is read-only or empty.
        assert array.flags.c_contiguous
        return array.ctypes.data


def called_back(function: Callable[[Array, Array, Array], None], inputs: int, rows: int) -> Routine:
    """Return the routine that calls ``function(index, inputs, out)`` in Python."""
    caught: list[BaseException] = []

    def entry(count: int, stride: int, wanted: int, index: int, x: int, y: int) -> None:
        out = _view(y, np.float64, wanted, stride)[:, :count]
        if caught:
            out[:] = np.nan
        else:
            given = _view(x, np.float64, inputs, stride)[:, :count].copy()
            function(_view(index, np.int64, 1, count)[0], given, out)

    return _in_python(rows, [id(entry), id(caught)], entry, (caught,))


def _view(start: int, kind: Any, rows: int, columns: int) -> Array:
    memory: Any = (ctypes.c_int64 * (rows * columns)).from_address(start)
    return np.ndarray((rows, columns), kind, memory)


@compiled
def _in_python(
    context: Any, count: int, stride: int, rows: int, index: Any, inputs: Any, out: Any
) -> None:
    if not try_python(context[0], context[1], (count, stride, rows, index, inputs, out)):
        for row in range(rows):
            for k in range(count):
                out[row * stride + k] = np.nan


def _try_python(_: Any, function: Any, caught: Any, arguments: Any) -> tuple[Any, Any]:
    """In a kernel, call Python with whole numbers and addresses, and return whether that worked.

    An exception cannot pass through a kernel, so it joins the list `caught`, for `check` to raise.
    A `try` in Python would not do: Ctrl-C strikes as a function begins, before its first line.
    """

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        python, whole = context.get_python_api(builder), ir.IntType(64)

        def run(name: str, *values: Any, returns: Any = python.pyobj) -> Any:
            kind = ir.FunctionType(returns, [value.type for value in values])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        function, caught = (builder.inttoptr(x, python.pyobj) for x in given[:2])
        lock, values = python.gil_ensure(), cgutils.unpack_tuple(builder, given[2])
        numbers = [x if x.type == whole else builder.ptrtoint(x, whole) for x in values]
        objects = [python.long_from_longlong(x) for x in numbers]
        result = python.call_function_objargs(function, objects)
        with builder.if_then(cgutils.is_null(builder, result)):
            places = [cgutils.alloca_once(builder, python.pyobj) for _ in range(3)]
            run("PyErr_Fetch", *places, returns=ir.VoidType())
            run("PyErr_NormalizeException", *places, returns=ir.VoidType())
            kind, error, traceback = map(builder.load, places)
            with builder.if_then(cgutils.is_not_null(builder, traceback)):
                run("PyException_SetTraceback", error, traceback, returns=ir.IntType(32))
            python.list_append(caught, error)
            for part in (kind, error, traceback):
                python.decref(part)
        for part in (*objects, result):
            python.decref(part)
        python.gil_release(lock)
        return cgutils.is_not_null(builder, result)

    return types.boolean(function, caught, arguments), generate


def _call(
    _: Any, handle: Any, count: Any, rows: Any, index: Any, inputs: Any, out: Any
) -> tuple[Any, Any]:
    """In a kernel, run a routine on the first `count` columns of `inputs` and `out`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        handle, index, inputs, out = (
            context.make_array(signature.args[k])(context, builder, given[k]) for k in (0, 3, 4, 5)
        )
        stride = builder.extract_value(out.shape, 1)
        _jump(builder, handle.data, given[1], stride, given[2], index.data, inputs.data, out.data)
        return context.get_dummy_value()

    return types.void(handle, types.int64, types.int64, index, inputs, out), generate


def _call_at(
    _: Any, handle: Any, count: Any, stride: Any, rows: Any, index: Any, inputs: Any, out: Any
) -> tuple[Any, Any]:
    """Do as `call` does, with pointers in place of arrays."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        _jump(builder, *given)
        return context.get_dummy_value()

    return types.void(handle, *[types.int64] * 3, index, inputs, out), generate


def _jump(builder: Any, handle: Any, *rest: Any) -> None:
    arguments = [builder.gep(handle, [ir.Constant(ir.IntType(64), 2)]), *rest]
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.inttoptr(builder.load(handle), kind.as_pointer()), arguments)


def _moved(_: Any, start: Any, count: Any) -> tuple[Any, Any]:
    """In a kernel, return the pointer so many numbers further on."""
    return start(start, types.int64), lambda _, builder, __, x: builder.gep(x[0], [x[1]])


def _pointer(_: Any, array: Any) -> tuple[Any, Any]:
    """In a kernel, point at a C-ordered array. A pointer compiles much faster than a view."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return context.make_array(array)(context, builder, given[0]).data

    assert array.layout == "C"
    return types.CPointer(array.dtype)(array), generate


call: Any = intrinsic(_call)
pointer: Any = intrinsic(_pointer)
call_at: Any = intrinsic(_call_at)
moved: Any = intrinsic(_moved)
try_python: Any = intrinsic(_try_python)


def _cast_to(kind: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.inttoptr(given[0], context.get_value_type(kind))

    return intrinsic(lambda _, address: (kind(types.int64), generate))


# In a routine, these turn an address in its context into a pointer.
ints_at, floats_at = _cast_to(_INTS), _cast_to(_FLOATS)


@kernel
def _run(handle: Array, index: Array, inputs: Array, out: Array) -> None:
    if len(index):
        call(handle, len(index), len(out), index, inputs, out)
