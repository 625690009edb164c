"""Refuse a mesh before it is made, if the work on it would not fit in memory."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Literal

from contfish.errors import InputError
from contfish.geometry.tessellation import Tessellation
from contfish.linear.sparse.memory import factor_bytes
from contfish.model.specification import Specification

_FACTORS = 5  # real factorizations that are held at once, with those for eigenvalues and the error estimate
_ENTRY = 90  # bytes for each entry of the Jacobian: the pattern, the matrices, and the same on the finer mesh
_UNKNOWN = {"branch": 1500, "simulation": 12_000, "path": 40_000}
"""Bytes for each: quadrature, samples and vectors; and for a few hundred times, what is kept of each."""

Work = Literal["branch", "simulation", "path"]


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


def needed(spec: Specification, nodes: int, local: int, work: Work = "branch") -> float:
    """Bytes for the work on so many nodes, of which an element has `local`."""
    if work == "simulation":  # it is repeated at the next degree
        degree = local ** (1 / spec.dimension) - 1
        growth = (1 + 1 / degree) ** spec.dimension
        nodes, local = round(nodes * growth), round(local * growth)
    width = len(spec.unknowns)
    unknowns, entries = nodes * width, (1.8 if spec.dimension == 2 else 2.5) * local * width
    factors = _FACTORS * factor_bytes(unknowns, spec.dimension, entries, width)
    return factors + unknowns * (_ENTRY * entries + _UNKNOWN[work])


def check(spec: Specification, nodes: int, local: int, work: Work = "branch") -> None:
    if (size := needed(spec, nodes, local, work)) > (limit := available()):
        what = "a mesh" if work == "branch" else f"a {work} on a mesh"
        fixed = spec.domain and spec.domain.elements
        advice = "Lower domain.elements or domain.degree, or leave them out" if fixed else "Lower domain.degree"
        raise InputError(
            f"{spec.source}: {what} with {nodes * len(spec.unknowns):,} unknowns needs about {_gigabytes(size)} GB of "
            f"memory, and there are {_gigabytes(limit)}. {advice}. CONTFISH_MEMORY sets the limit, in GB."
        )


def check_on(spec: Specification, mesh: object, work: Work) -> None:
    """Refuse a mesh that is too large for the memory. An interval's never is."""
    if isinstance(mesh, Tessellation):
        check(spec, len(mesh.nodes), len(mesh.element.nodes), work)


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f}" if size >= 1e9 else f"{size / 1e9:.2g}"
