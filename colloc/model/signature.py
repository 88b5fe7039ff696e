"""Reading from a function which names it asks for."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection
from types import FunctionType
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.model.keys import Name


def signature(
    label: str, function: Callable[..., Any], known: Collection[Name]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the names to pass, and the last few of them that must go by keyword."""
    if type(function) is FunctionType and not function.__defaults__ and not function.__dict__:
        code = function.__code__
        if not code.co_kwonlyargcount and not code.co_flags & inspect.CO_VARARGS:
            return code.co_varnames[: code.co_argcount], ()
    nameless = f"{label} has no argument names to read. Wrap it, as in `lambda c: np.log(c)`."
    inner = function.pyfunc if isinstance(function, np.vectorize) else function
    try:
        parameters = inspect.signature(inner).parameters.values()
    except ValueError as error:
        raise ModelError(nameless) from error
    if parameters and all(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in parameters):
        raise ModelError(nameless)
    bound = function.keywords if isinstance(function, functools.partial) else {}
    names, keywords, in_order = [], [], True
    for p in parameters:
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            continue
        if p.name in bound or (p.default is not p.empty and p.name not in known):
            in_order = False
            continue
        names.append(p.name)
        if not in_order or p.kind is p.KEYWORD_ONLY:
            keywords.append(p.name)
    return tuple(names), tuple(keywords)
