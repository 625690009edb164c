"""Records as journal entries: JSON for their structure, raw bytes for their arrays."""

import math
import operator
import re
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from contfish.records import (
    BranchKind,
    BranchRecord,
    End,
    ModelRecord,
    Origin,
    PathKind,
    PathRecord,
    PointKind,
    PointRecord,
)
from contfish.store.format import NUMBER_TABLES, PATH_TABLES, POINT_TABLES, Result, digest

Json = dict[str, Any]

_SHARED_BYTES = 4096
_NUMBER_TYPE = re.compile(r"[<>|][biufc][0-9]{1,2}")


class Encoder:
    """Turns records into what JSON can hold, and gathers their arrays in `data`.

    It refuses what the HDF5 file could not hold, so that every journal can be merged. A large array
    whose digest is among those `stored` is given by that alone. `digests` gathers the new ones.
    """

    def __init__(self, stored: Container[str]) -> None:
        self.data = bytearray()
        self.digests: set[str] = set()
        self._stored = stored

    def point(self, point: PointRecord) -> Json:
        return {"kind": point.kind, "label": point.label, **self._tables(point, POINT_TABLES)}

    def result(self, result: Result, added: Mapping[int, PointRecord]) -> Json:
        """Encode a result. Those of its points that were `added` before are given by their positions."""
        shared = {"kind": result.kind, "origin": self._origin(result.origin), "warnings": result.warnings}
        if isinstance(result, PathRecord):
            return shared | {
                "record": "path",
                "target": None if result.target is None else self.point(result.target),
                "reached": bool(result.reached),
                "reason": result.reason,
                **self._tables(result, PATH_TABLES),
            }
        positions = {point: position for position, point in added.items()}  # points hash by identity
        return shared | {
            "record": "branch",
            "varied": result.varied,
            "ends": [End(end) for end in result.ends],
            "points": [positions[p] if p in positions else self.point(p) for p in result.points],
        }

    def _origin(self, origin: Origin) -> Json:
        model = origin.model
        return {
            "model": model and {"name": model.name, "tables": model.tables, **self._tables(model, ("fields",))},
            "settings": origin.settings,
            "version": origin.version,
            "created": origin.created,
        }

    def _tables(self, record: object, tables: tuple[str, ...]) -> Json:
        return {
            table: {
                name: _number(item) if table in NUMBER_TABLES else self._array(name, item)
                for name, item in getattr(record, table).items()
            }
            for table in tables
        }

    def _array(self, name: str, item: np.ndarray) -> Json:
        array = np.asarray(item)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"'{name}' is an array of {array.dtype}; only numbers can be stored")
        place = {"type": array.dtype.str, "shape": array.shape, "offset": len(self.data)}
        if array.nbytes >= _SHARED_BYTES:
            place["digest"] = key = digest(array)
            if key in self._stored or key in self.digests:
                return {"digest": key}
            self.digests.add(key)
        self.data += array.tobytes()
        return place


def _number(number: Any) -> float:
    if isinstance(number, float):
        return number
    if isinstance(number, np.generic | np.ndarray):
        number = number.item()
    return number if isinstance(number, int) and abs(number) < 2**63 else float(number)


class Decoder:
    """Undoes what an `Encoder` did. It adds large arrays to `shared`, by digest, for later entries to use."""

    def __init__(self, data: bytes, shared: dict[str, np.ndarray]) -> None:
        self._data, self._shared = data, shared

    def point(self, content: Json) -> PointRecord:
        return PointRecord(PointKind(content["kind"]), label=content["label"], **self._tables(content, POINT_TABLES))

    def result(self, content: Json, added: Mapping[int, PointRecord]) -> Result:
        shared: Json = {"origin": self._origin(content["origin"]), "warnings": tuple(content["warnings"])}
        if content["record"] == "path":
            return PathRecord(
                PathKind(content["kind"]),
                target=content["target"] and self.point(content["target"]),
                reached=content["reached"],
                reason=content["reason"],
                **self._tables(content, PATH_TABLES),
                **shared,
            )
        return BranchRecord(
            BranchKind(content["kind"]),
            varied=tuple(content["varied"]),
            ends=tuple(map(End, content["ends"])),
            points=tuple(added[p] if isinstance(p, int) else self.point(p) for p in content["points"]),
            **shared,
        )

    def _origin(self, content: Json) -> Origin:
        model = content["model"]
        return Origin(
            model=model and ModelRecord(model["name"], model["tables"], **self._tables(model, ("fields",))),
            settings=content["settings"],
            version=content["version"],
            created=content["created"],
        )

    def _tables(self, content: Json, tables: tuple[str, ...]) -> Json:
        return {
            table: {
                name: item if table in NUMBER_TABLES else self._array(item) for name, item in content[table].items()
            }
            for table in tables
        }

    def _array(self, place: Json) -> np.ndarray:
        if "offset" not in place:
            return self._shared[place["digest"]]
        if not _NUMBER_TYPE.fullmatch(place["type"]):
            raise TypeError(f"{place['type']!r} is no type of number")
        flat = np.frombuffer(self._data, place["type"], math.prod(map(operator.index, place["shape"])), place["offset"])
        array = flat.reshape(place["shape"]).copy()
        if "digest" in place:
            self._shared[place["digest"]] = array
        return array
