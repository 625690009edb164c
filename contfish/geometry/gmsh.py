"""The physical groups of a Gmsh file of format 4.1, which lists them with its curves and surfaces.

Meshio keeps only the first group of each, misses one that has a minus sign, and fails if any is in no group.
So that list is read here, and meshio gets the file without it.
"""

import re
import struct
from collections.abc import Callable

Groups = dict[tuple[int, int], list[int]]
"""For the dimension and the number of each entity, the numbers of its physical groups."""

_HEADER = re.compile(rb"\$MeshFormat\s+4\.1\s+([01])\s+([48])\s")
_ENTITIES = re.compile(rb"^\$Entities\r?\n(.*?)\$EndEntities", re.DOTALL | re.MULTILINE)


def without_entities(content: bytes) -> tuple[bytes, Groups] | None:
    """The rest of the file, and the groups. None for any other format."""
    if not (header := _HEADER.search(content, 0, 4096)) or not (section := _ENTITIES.search(content)):
        return None
    take, size = (_binary if header[1] == b"1" else _text)(section[1]), "Q" if header[2] == b"8" else "I"
    groups = {}
    for dimension, count in enumerate(take(size, 4)):
        for _ in range(count):
            (number,) = take("i", 1)
            take("d", 6 if dimension else 3)  # its bounding box
            groups[dimension, number] = [abs(group) for group in take("i", *take(size, 1))]
            if dimension:
                take("i", *take(size, 1))  # the entities that bound it
    return content[: section.start()] + content[section.end() :], groups


def _text(section: bytes) -> Callable[[str, int], list]:
    words = section.split()[::-1]
    return lambda kind, count: [(float if kind == "d" else int)(words.pop()) for _ in range(count)]


def _binary(section: bytes) -> Callable[[str, int], list]:
    position = 0

    def take(kind: str, count: int) -> list:
        nonlocal position
        numbers = struct.unpack_from(layout := f"={count}{kind}", section, position)
        position += struct.calcsize(layout)
        return list(numbers)

    return take
