"""The cache of kernels' machine code: in memory, and in the user's cache folder or in `CONTFISH_CACHE`.

A cache is never a reason to fail. An entry that cannot be read, or whose checksum is wrong, is made anew.
"""

import hashlib
import json
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import platformdirs
from llvmlite import ir

from contfish.files import replacing
from contfish.kernels import machine
from contfish.kernels.notice import announce_compiling

Generator = Callable[[ir.Function], list[int]]
"""It fills in a kernel, and returns numbers that its callers need."""

_GENERATING = ("canonical/*.py", "kernels/*.py", "model/layout.py", "model/switching.py")
_LOADING = threading.Lock()
_LOADED: dict[str, tuple[int, tuple[int, ...]]] = {}


def compiled(key: str, generate: Generator) -> tuple[int, tuple[int, ...]]:
    """The address of the kernel that `key` describes, and its generator's numbers."""
    name = "kernel_" + hashlib.sha256((_release() + key).encode()).hexdigest()[:32]
    with _LOADING:
        announce_compiling()
        if name not in _LOADED:
            numbers, _, code = (_stored(name) or _made(name, generate)).partition(b"\n")
            _LOADED[name] = machine.loaded(name, code), tuple(json.loads(numbers))
        return _LOADED[name]


@cache
def _release() -> str:
    """The code that writes kernels and the processor that runs them, so that no other's are used."""
    sources = sorted(path for pattern in _GENERATING for path in Path(__file__).parents[1].glob(pattern))
    text = b"".join(source.read_bytes() for source in sources)
    return repr((llvmlite.__version__, machine.processor(), hashlib.sha256(text).hexdigest()))


def _folder() -> Path:
    return Path(os.environ.get("CONTFISH_CACHE") or platformdirs.user_cache_dir("contfish")) / "kernels"


def _stored(name: str) -> bytes | None:
    with suppress(OSError):
        sealed = (_folder() / name).read_bytes()
        if sealed[:32] == hashlib.sha256(name.encode() + sealed[32:]).digest():
            return sealed[32:]
    return None


def _made(name: str, generate: Generator) -> bytes:
    kernel = machine.new_kernel(name)
    entry = json.dumps(generate(kernel)).encode() + b"\n" + machine.machine_code(kernel)
    with suppress(OSError):
        _folder().mkdir(parents=True, exist_ok=True)
        with replacing(_folder() / name) as stream:
            stream.write(hashlib.sha256(name.encode() + entry).digest() + entry)
    return entry
