"""A normal form for expressions, in which most ways to write one function are the same.

A *form* is a sum of terms. A term is a number times a product of powers of *atoms*, and each
exponent is a form. An atom is a variable, or what no rule can open, such as the logarithm of a
sum. Every rule is an identity wherever both sides are defined, so equal forms are equal functions
there. Unequal forms may yet be equal functions.
"""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Hashable, Iterable
from typing import Any

# Equal forms have the same number, and so do equal atoms.
Form = int
Monomial = tuple[tuple[int, Form], ...]

ROUNDING = 1e-9  # Numbers that differ by less than this share of themselves are the same.
_FAR_APART = 1e5  # Summed, two such numbers would hide a change in the smaller within ROUNDING.
_MOST_TERMS = 400  # A longer product is not multiplied out.
_SAFE_EXPONENT = 100.0  # Its exponential neither overflows nor vanishes in a product.
_INDICATORS = ("above zero", "at zero")


class Algebra:
    """Makes forms, which can be compared only with others that it has made.

    Examples
    --------
    >>> algebra = Algebra()
    >>> x, half = algebra.atom("x", nonnegative=True), algebra.number(0.5)
    >>> algebra.exp(algebra.times(half, algebra.log(x))) == algebra.power(x, half)
    True
    """

    def __init__(self) -> None:
        self._sizes = [1.0]
        self._terms: list[tuple[tuple[Monomial, float], ...]] = []
        self._atoms: list[tuple[Any, ...]] = []
        self._forms: dict[Hashable, Form] = {}
        self._numbers: dict[Hashable, int] = {}
        self._nonnegative: set[int] = set()
        self.zero, self.one = self._form([]), self._form([((), 1.0)])
        self._e, self._unit = (self._atom((name,), True) for name in ("Euler's e", "a spare one"))

    def atom(self, *key: Hashable, nonnegative: bool = False) -> Form:
        """Return the form of a variable, or of a function of forms, that `key` names."""
        return self._form([(((self._atom(key, nonnegative), self.one),), 1.0)])

    def number(self, x: float) -> Form:
        """Return the form of any float."""
        if math.isfinite(x):
            return self._form([((), x)])
        return self._scaled(self.atom("not finite", str(abs(x))), -1.0 if x < 0 else 1.0)

    def value(self, x: Form) -> float | None:
        """Return the number that a form is, if it is one."""
        if any(atom != self._unit for factors, _ in self._terms[x] for atom, _ in factors):
            return None
        return sum(size for _, size in self._terms[x])

    def add(self, *parts: Form) -> Form:
        """Return the sum."""
        return self._form(term for part in parts for term in self._terms[part])

    def subtract(self, x: Form, y: Form) -> Form:
        """Return ``x - y``."""
        return self.add(x, self._scaled(y, -1.0))

    def times(self, x: Form, y: Form) -> Form:
        """Return the product."""
        sizes = len(self._terms[x]), len(self._terms[y])
        if min(sizes) > 1 and math.prod(sizes) > _MOST_TERMS:
            x, y = self.atom("a sum", x), self.atom("a sum", y)
        left, right = self._unless_zero(x, y), self._unless_zero(y, x)
        return self._form((self._merged(m + n), a * b) for m, a in left for n, b in right)

    def power(self, x: Form, p: Form) -> Form:
        """Return ``x**p``."""
        n = self.value(p)
        if n is not None and n in range(9):
            return functools.reduce(self.times, [x] * int(n), self.one)
        if x == self.zero:
            return self.atom("a power of zero", p)
        size, factors = self._factorised(x, any_sign=n is not None and n.is_integer())
        powers = self._merged((atom, self.times(q, p)) for atom, q in factors)
        scale = self.exp(self._scaled(p, math.log(abs(size))))
        return self.times(scale, self._form([(powers, -1.0 if size < 0 and n and n % 2 else 1.0)]))

    def exp(self, x: Form) -> Form:
        """Return the exponential, in which each logarithm makes a power."""
        result = self.one
        for factors, size in self._terms[x]:
            logs = [f for f in factors if self._atoms[f[0]][0] == "a log" and f[1] == self.one]
            rest = self._form([(tuple(f for f in factors if f not in logs[:1]), size)])
            if logs:
                part = self.power(self._atoms[logs[0][0]][1], rest)
            elif not factors and abs(size) < _SAFE_EXPONENT:
                part = self.number(math.exp(size))
            else:
                part = self._form([(((self._e, rest),), 1.0)])
            result = self.times(result, part)
        return result

    def log(self, x: Form) -> Form:
        """Return the logarithm, as a sum where that is safe."""
        if x == self.zero:
            return self.number(-math.inf)
        size, factors = self._factorised(x, any_sign=False)
        parts = [self.number(math.log(size))]
        for atom, p in factors:
            base = self._form([(((atom, self.one),), 1.0)])
            if self._atoms[atom][0] == "a sum":
                base = self._atoms[atom][1]
            parts.append(p if atom == self._e else self.times(p, self.atom("a log", base)))
        return self.add(*parts)

    def above_zero(self, x: Form) -> Form:
        """Return one where ``x > 0``, and else zero."""
        if self.is_nonnegative(x):
            return self.subtract(self.one, self.at_zero(x))
        if self.is_nonnegative(self._scaled(x, -1.0)):
            return self.zero
        step = self.atom("above zero", self._monic(x), nonnegative=True)
        if self._terms[x][0][1] > 0:
            return step
        return self.subtract(self.one, self.add(step, self.at_zero(x)))

    def at_zero(self, x: Form) -> Form:
        """Return one where ``x == 0``, and else zero."""
        if (number := self.value(x)) is not None:
            return self.number(float(number == 0))
        return self.atom("at zero", self._monic(x), nonnegative=True)

    def is_nonnegative(self, x: Form) -> bool:
        """Return whether it is known never to be negative."""
        if (number := self.value(x)) is not None:
            return number >= 0
        return all(size > 0 and all(map(self._is_safe, m)) for m, size in self._terms[x])

    def _is_safe(self, factor: tuple[int, Form]) -> bool:
        """Return whether a power is nowhere negative. A root of a negative number is undefined."""
        n = self.value(factor[1])
        return factor[0] in self._nonnegative or (n is not None and n % 2 != 1)

    def _factorised(self, x: Form, any_sign: bool) -> tuple[float, Monomial]:
        """Return a number and powers whose product is `x`, and over which a power distributes."""
        (factors, size), *others = self._terms[x]
        if others:
            factors = ()
            rest = self._scaled(x, 1 / (size := size if any_sign else abs(size)))
        elif any_sign:
            return size, factors
        else:
            # The root of x**2 is not x, nor is that of x * y the product of theirs.
            def apart(factor: tuple[int, Form]) -> bool:
                n = self.value(factor[1])
                return factor[0] in self._nonnegative or n is None or not n.is_integer()

            signed = tuple(factor for factor in factors if not apart(factor))
            factors, rest = tuple(filter(apart, factors)), self._form([(signed, size / abs(size))])
            if size > 0 and [p for _, p in signed] in ([], [self.one]):
                return size, factors + signed
            size = abs(size)
        return size, (*factors, (self._atom(("a sum", rest), self.is_nonnegative(rest)), self.one))

    def _unless_zero(self, x: Form, y: Form) -> list[tuple[Monomial, float]]:
        """Return the terms of `x`, but for those that count only where `y` is zero."""
        indicator = self._numbers.get(("at zero", self._monic(y)))
        return [term for term in self._terms[x] if (indicator, self.one) not in term[0]]

    def _merged(self, factors: Iterable[tuple[int, Form]]) -> Monomial:
        powers: dict[int, Form] = {}
        for atom, p in factors:
            if atom not in powers:
                powers[atom] = p
            elif not (self._atoms[atom][0] in _INDICATORS and powers[atom] == p == self.one):
                powers[atom] = self.add(powers[atom], p)
        return tuple(sorted(pair for pair in powers.items() if pair[1] != self.zero))

    def _monic(self, x: Form) -> Form:
        return self._scaled(x, 1 / self._terms[x][0][1]) if self._terms[x] else x

    def _scaled(self, x: Form, factor: float) -> Form:
        return self._form((factors, factor * size) for factors, size in self._terms[x])

    def _atom(self, key: tuple[Any, ...], nonnegative: bool) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self._atoms)
            self._nonnegative |= {len(self._atoms)} if nonnegative else set()
            self._atoms.append(key)
        return self._numbers[key]

    def _form(self, terms: Iterable[tuple[Monomial, float]]) -> Form:
        sums: dict[Monomial, float] = {}
        for factors, size in (term for term in terms if term[1]):
            # Else a penalty of -1e10 in one arm of a switch would hide the other arm's constant.
            while (old := sums.get(factors, 0.0)) and _far_apart(old, size):
                sums[factors], size = sorted([old, size], key=abs, reverse=True)
                factors = self._merged([*factors, (self._unit, self.one)])
            sums[factors] = old + size if abs(old + size) > ROUNDING * abs(size) else 0.0
            if not math.isfinite(old + size):
                raise OverflowError("a coefficient is too large for a float")
        key = tuple(sorted((factors, self._rounded(x)) for factors, x in sums.items() if x))
        if key not in self._forms:
            self._forms[key] = len(self._terms)
            self._terms.append(key)
        return self._forms[key]

    def _rounded(self, x: float) -> float:
        """Return a number met earlier, or else a whole one, if that is within rounding of `x`."""
        size = abs(x)
        at = bisect.bisect(self._sizes, size)
        for known in [*self._sizes[max(at - 1, 0) : at + 1], float(round(size))]:
            if abs(known - size) <= ROUNDING * size:
                size = known
                break
        if size not in self._sizes[max(at - 1, 0) : at + 1]:
            self._sizes.insert(at, size)
        return math.copysign(size, x)


def _far_apart(x: float, y: float) -> bool:
    return not 1 / _FAR_APART < abs(x / y) < _FAR_APART
