"""A large kernel as a table of operations, and the loop that plays it.

The time that numba takes to compile a function grows faster than its length: for thirty species, over a minute.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

from sympy import Expr, Symbol

_PLAYER = """\
    first, last = BOUNDS[job]
    r = np.empty(last - first)
    for i in range(last - first):
        op, a, b, c = TAPE[first + i, 0], TAPE[first + i, 1], TAPE[first + i, 2], TAPE[first + i, 3]
        if op == 0:
            out[a] = r[b]
        elif op == 1:
            for j in range(a):
                out[j] = 0.0
"""
_STORE, _CLEAR = 0, 1
_SUM, _PRODUCT, _RECIPROCAL, _POWER = "r[a] + r[b]", "r[a] * r[b]", "1.0 / r[a]", "math.pow(r[a], r[b])"


class Tape:
    """Each row is an operation and its operands, which are earlier rows of the same job."""

    def __init__(self, templates: Mapping[Any, str]) -> None:
        self._templates = templates
        self.rows: list[tuple[int, ...]] = []
        self._operations: dict[str, int] = {}
        self._numbers: dict[str, int] = {}
        self._bounds: dict[int, tuple[int, int]] = {}

    def add(self, job: int, entries: Mapping[int, Expr], code: Mapping[Symbol, str]) -> None:
        """`code` spells each symbol as `z[i]`, `p[i]` or a constant."""
        first = len(self.rows)
        known: dict[Expr, int] = {}

        def emit(text: str, *operands: int) -> int:
            self.rows.append((self._operations.setdefault(text, len(self._operations) + 2), *operands, 0, 0, 0)[:4])
            return len(self.rows) - 1 - first

        def row(part: Expr) -> int:
            if part not in known:
                known[part] = new_row(part)
            return known[part]

        def new_row(part: Expr) -> int:
            if part.is_Symbol:
                array, _, index = code[part].partition("[")
                return emit(f"{array}[a]", int(index[:-1])) if index else emit(array)
            if part.is_Atom:
                text = repr(float(part)) if part.is_real and abs(float(part)) < float("inf") else "math.nan"
                return emit("NUMBERS[a]", self._numbers.setdefault(text, len(self._numbers)))
            if part.is_Add or part.is_Mul:
                return reduce(lambda a, b: emit(_SUM if part.is_Add else _PRODUCT, a, b), map(row, part.args))
            if part.is_Pow and part.exp in (-1, 2):
                return emit(_RECIPROCAL if part.exp == -1 else _PRODUCT, row(part.base), row(part.base))
            text = _POWER if part.is_Pow else self._templates[part.func].format("r[a]", "r[b]", "r[c]")
            return emit(text, *map(row, part.args))

        whole = len(entries) == max(entries) + 1
        self.rows += [(_CLEAR, len(entries), 0, 0)] * whole
        for i, entry in entries.items():
            if entry != 0 or not whole:
                operand = row(entry)
                self.rows.append((_STORE, i, operand, 0))
        self._bounds[job] = first, len(self.rows)

    def tables(self) -> str:
        bounds = [self._bounds.get(job, (0, 0)) for job in range(max(self._bounds) + 1)]
        numbers = ", ".join([*self._numbers, "0.0"])
        return f"TAPE = np.array({self.rows}, np.int32)\nBOUNDS = np.array({bounds})\nNUMBERS = np.array([{numbers}])\n"

    def player(self) -> str:
        """The body of the kernel."""
        branches = (f"        elif op == {op}:\n            r[i] = {text}\n" for text, op in self._operations.items())
        return _PLAYER + "".join(branches)
