"""The HDF5 file as a whole: is it ours, what does it hold, and what is its next version?"""

import io
import shutil
import stat
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import h5py

from contfish.errors import InputError
from contfish.store.datasets import read_attribute, write_attributes
from contfish.store.draft import Draft
from contfish.store.format import FORMAT_VERSION, Result, refuse_newer
from contfish.store.groups import write_result
from contfish.store.labels import LABEL

# The format of HDF5 1.10 is the oldest with checksums on all headers and indices.
_LIBRARY_VERSIONS = ("v110", "v110")
_FILTERS = (h5py.h5z.FILTER_FLETCHER32, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE)
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# What h5py, NumPy and json raise when the content is not what the format says.
SIGNS_OF_DAMAGE = (
    OSError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    RuntimeError,
    OverflowError,
    MemoryError,
)


class Archive:
    """The file as it was when it was opened. One that does not exist yet holds nothing.

    Messages call it `name`. h5py gets a stream in place of a path, so it takes no lock of its own.
    """

    def __init__(self, file: Path, name: Path) -> None:
        self._name = name
        self._stream: BinaryIO = io.BytesIO()
        self.labels: frozenset[str] = frozenset()
        self.format_version = FORMAT_VERSION
        self.exists = _is_present(file, name)
        with ExitStack() as opened:
            if self.exists:
                self._stream = opened.enter_context(file.open("rb"))
                self._check_signature()
                with self._reporting_damage("the file is cut short or damaged"):
                    self._root = opened.enter_context(h5py.File(self._stream, "r"))
                    self._read_root()
            # HDF5 must let go of the stream before the interpreter ends.
            self.close = weakref.finalize(self, opened.pop_all().close)

    @cached_property
    def runs(self) -> frozenset[str]:
        """The runs that have been merged into it."""
        with self._reporting_damage("the file is damaged"):
            return frozenset(read_attribute(self._root[label], "run") for label in self.labels)

    @contextmanager
    def reading(self, label: str) -> Iterator[h5py.Group]:
        """Yield a result's group. If what is read from it is damaged, raise InputError."""
        with self._reporting_damage(f"{label} is damaged"):
            group = self._root[label]
            names: list[bytes] = []
            group.id.links.visit(names.append)
            self._refuse_links(group, names)
            for name in names:
                self._refuse_outside_data(group, name)
            yield group

    def copy_with(self, results: Iterable[tuple[str, Result]], target: BinaryIO) -> None:
        """Write to `target` this file with further results, each given with its run."""
        draft = Draft(self._stream)
        options = {"mode": "r+"} if self.exists else {"mode": "w", "track_order": True}
        with (
            self._reporting_damage("the file is damaged"),
            h5py.File(draft, libver=_LIBRARY_VERSIONS, **options) as root,
        ):
            if not self.exists:
                write_attributes(root, format="contfish")
                root.attrs["format_version"] = FORMAT_VERSION
            for run, result in results:
                write_result(root, result, run)
        draft.seek(0)
        shutil.copyfileobj(draft, target)

    def _check_signature(self) -> None:
        start = self._stream.read(len(_SIGNATURE))
        if not start:
            raise InputError(f"{self._name}: the file is empty, and so not a contfish result file.")
        if not _SIGNATURE.startswith(start):
            raise InputError(f"{self._name}: this is not a contfish result file; it is not in HDF5 format.")

    def _read_root(self) -> None:
        root = self._root
        if "format" not in root.attrs or root.attrs["format"] not in ("contfish", b"contfish"):
            raise InputError(f"{self._name}: this is an HDF5 file, but not a contfish result file.")
        self.format_version = int(root.attrs["format_version"])
        refuse_newer(self.format_version, self._name)
        self._refuse_links(root, list(root.id))
        self.labels = frozenset(filter(LABEL.fullmatch, root))

    def _refuse_links(self, group: h5py.Group, names: Iterable[bytes]) -> None:
        for name in names:
            if group.id.links.get_info(name).type != h5py.h5l.TYPE_HARD:
                raise self._not_self_contained(group, name, "is a link")

    def _refuse_outside_data(self, group: h5py.Group, name: bytes) -> None:
        member = group[name]
        if not isinstance(member, h5py.Dataset):
            return
        storage = member.id.get_create_plist()
        if storage.get_external_count() or storage.get_layout() == h5py.h5d.VIRTUAL:
            raise self._not_self_contained(group, name, "keeps its data in another file")
        # For any other filter, HDF5 would search for a plugin and load it.
        if any(storage.get_filter(index)[0] not in _FILTERS for index in range(storage.get_nfilters())):
            raise self._not_self_contained(group, name, "is packed with a filter other than gzip")

    def _not_self_contained(self, group: h5py.Group, name: bytes, fault: str) -> InputError:
        place = f"{group.name}/{name.decode()}".lstrip("/")
        return InputError(f"{self._name}: {place} {fault}. A result file must hold all its data itself.")

    @contextmanager
    def _reporting_damage(self, damage: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except SIGNS_OF_DAMAGE as error:
            raise InputError(f"{self._name}: {damage} ({error}).") from error


def _is_present(file: Path, name: Path) -> bool:
    try:
        mode = file.stat().st_mode
    except FileNotFoundError:
        return False
    if stat.S_ISDIR(mode):
        raise InputError(f"{name}: this is a directory, not a result file.")
    if not stat.S_ISREG(mode):
        raise InputError(f"{name}: this is a device or a pipe, not a result file.")
    return True
