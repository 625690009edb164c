"""A model's compiled kernel, cached on disk by the content of its equations."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

import platformdirs

from contfish.model import layout
from contfish.model.specification import Specification

_CACHE_VARIABLE = "CONTFISH_CACHE"
_LOADING = threading.Lock()  # a module is among sys.modules before its kernel is compiled


@dataclass(frozen=True)
class Kernel:
    """See `contfish.model.layout`. Generic loops call it by address, so they stay cached across models."""

    address: int
    searched: tuple[int, ...]
    """For each site, the number of controls that are searched for numerically."""


def kernel_for(spec: Specification) -> Kernel:
    module = _module(_generator() + _equations(spec), lambda: _source(spec))
    return Kernel(module.kernel.address, module.SEARCHED)


def address_of(source: str) -> int:
    """Of the function `kernel` in a module that was generated elsewhere. It is cached like the others."""
    return int(_module(version("numba") + source, lambda: source).kernel.address)


def _module(key: str, source: Callable[[], str]) -> ModuleType:
    """The module that `key` identifies: from memory, from the cache, or compiled from its source."""
    name = "kernel_" + hashlib.sha256(key.encode()).hexdigest()[:32]
    with _LOADING:
        return sys.modules.get(name) or _stored(name) or _kept(name, _sealed(source()))


def _equations(spec: Specification) -> str:
    """All that the kernel depends on: not the values of parameters, the guesses or the mesh."""
    states = {
        name: replace(
            state,
            diffusion=None,
            velocity=None,
            cross={},
            fixed={},
            guess=None,
            initial=None,
            final=None,
            costate_guess=None,
        )
        for name, state in spec.states.items()
    }
    controls = {name: replace(control, guess=None) for name, control in spec.controls.items()}
    goals = spec.objective, spec.players, spec.cooperative, spec.constraints
    return repr(([*spec.parameters], layout.place_names(spec), spec.sites, states, controls, spec.definitions, goals))


@cache
def _generator() -> str:
    """The code that writes kernels, so that no release uses another's."""
    package = Path(__file__).parents[1]
    sources = [package / "model/layout.py", *(package / f"kernels/{name}.py" for name in ("jobs", "source", "tape"))]
    sources += sorted(package.glob("canonical/*.py"))
    return version("numba") + "".join(source.read_text(encoding="utf-8") for source in sources)


@cache
def _folder() -> Path:
    """The user's cache or, if that cannot be written, one that lasts for this run."""
    folder = Path(os.environ.get(_CACHE_VARIABLE) or platformdirs.user_cache_dir("contfish")) / "kernels"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return _temporary_folder()
    return folder


def _temporary_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="contfish-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _stored(name: str) -> ModuleType | None:
    """A cache is never a reason to fail: whatever is wrong with an entry, it is made anew."""
    path = _folder() / f"{name}.py"
    try:
        source = path.read_text(encoding="utf-8")
        return _imported(name, path, source) if source == _sealed(source.rpartition("# sha256")[0]) else None
    except Exception:
        return None


def _source(spec: Specification) -> str:
    from contfish.kernels.source import kernel_source

    return kernel_source(spec)


def _kept(name: str, source: str) -> ModuleType:
    try:
        return _written(name, source, _folder())
    except OSError:
        return _written(name, source, _temporary_folder())


def _written(name: str, source: str, folder: Path) -> ModuleType:
    draft, path = folder / f"{name}.{os.getpid()}.draft", folder / f"{name}.py"
    draft.write_text(source, encoding="utf-8")
    draft.replace(path)
    return _imported(name, path, source)


def _sealed(source: str) -> str:
    return f"{source}# sha256 {hashlib.sha256(source.encode()).hexdigest()}\n"


def _imported(name: str, path: Path, source: str) -> ModuleType:
    """Run the source that was checked. An import would take Python's own cache of it, which has no checksum."""
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module
