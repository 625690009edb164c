"""Refuse a mesh before it is made, if the work on it would not fit in memory."""

import os
from contextlib import suppress
from pathlib import Path

from contfish.errors import InputError
from contfish.linear.sparse.memory import factor_bytes
from contfish.model.specification import Specification

_FACTORS = 5  # real factorizations that are held at once, with those for eigenvalues and the error estimate
_ENTRY = 90  # bytes for each entry of the Jacobian: the pattern, the matrices, and the same on the finer mesh
_POINT = 1500  # bytes for each unknown: quadrature, samples and vectors


def available() -> float:
    """Bytes: the machine's, or its container's, unless `CONTFISH_MEMORY` gives other gigabytes."""
    if given := os.environ.get("CONTFISH_MEMORY"):
        with suppress(ValueError):
            if float(given) > 0:
                return float(given) * 1e9
        raise InputError(f"CONTFISH_MEMORY: expected a number of gigabytes, such as 16, not '{given}'.")
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return float(min(limits))


def needed(spec: Specification, nodes: int, local: int) -> float:
    """Bytes for a branch on so many nodes, of which an element has `local`."""
    width = len(spec.unknowns)
    unknowns, entries = nodes * width, (1.8 if spec.dimension == 2 else 2.5) * local * width
    return _FACTORS * factor_bytes(unknowns, spec.dimension, entries, width) + unknowns * (_ENTRY * entries + _POINT)


def check(spec: Specification, nodes: int, local: int) -> None:
    what = f"a mesh with {nodes * len(spec.unknowns):,} unknowns"
    require(spec, needed(spec, nodes, local), what, "Lower domain.elements or domain.degree, or leave them out")


def require(spec: Specification, size: float, what: str, advice: str) -> None:
    if size > (limit := available()):
        raise InputError(
            f"{spec.source}: {what} needs about {size / 1e9:,.1f} GB of memory, and there are {limit / 1e9:,.1f}. "
            f"{advice}. CONTFISH_MEMORY sets the limit, in GB."
        )
