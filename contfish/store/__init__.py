"""Results in HDF5 files that are never written in place. The format is in docs/usage/file-format.md."""

from contfish.store.format import FORMAT_VERSION
from contfish.store.reader import Reader
from contfish.store.writer import Writer

__all__ = ["FORMAT_VERSION", "Reader", "Writer"]
