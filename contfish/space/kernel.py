"""A model's compiled kernel, cached on disk by the content of its equations."""

import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

import platformdirs

from contfish import model
from contfish.model.specification import Specification

_CACHE_VARIABLE = "CONTFISH_CACHE"


@dataclass(frozen=True)
class Kernel:
    """See `contfish.model.layout`. Generic loops call it by address, so they stay cached across models."""

    address: int
    searched: tuple[int, ...]
    """For each site, the number of controls that are searched for numerically."""


def kernel_for(spec: Specification) -> Kernel:
    name = "kernel_" + hashlib.sha256((_generator() + _equations(spec)).encode()).hexdigest()[:32]
    module = sys.modules.get(name) or _stored(name) or _generated(name, spec)
    return Kernel(module.kernel.address, module.SEARCHED)


def address_of(source: str) -> int:
    """Of the function `kernel` in a module that was generated elsewhere. It is cached like the others."""
    name = "kernel_" + hashlib.sha256((version("numba") + source).encode()).hexdigest()[:32]
    return int((sys.modules.get(name) or _stored(name) or _kept(name, _sealed(source))).kernel.address)


def _equations(spec: Specification) -> str:
    """All that the kernel depends on: not the values of parameters, the guesses or the mesh."""
    states = {
        name: replace(state, diffusion=None, velocity=None, fixed={}, guess=None, initial=None, costate_guess=None)
        for name, state in spec.states.items()
    }
    controls = {name: replace(control, guess=None) for name, control in spec.controls.items()}
    return repr(([*spec.parameters], [*spec.fields], spec.sites, states, controls, spec.definitions, spec.objective))


@cache
def _generator() -> str:
    """The code that writes kernels, so that no release uses another's."""
    folder = Path(model.__file__).parent
    sources = [folder / "layout.py", *sorted((folder / "derivation").glob("*.py"))]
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
        return _imported(name, path) if source == _sealed(source.rpartition("# sha256")[0]) else None
    except Exception:
        return None


def _generated(name: str, spec: Specification) -> ModuleType:
    from contfish.model.derivation.source import kernel_source

    return _kept(name, _sealed(kernel_source(spec)))


def _kept(name: str, source: str) -> ModuleType:
    try:
        return _written(name, source, _folder())
    except OSError:
        return _written(name, source, _temporary_folder())


def _written(name: str, source: str, folder: Path) -> ModuleType:
    for stale in folder.glob(f"__pycache__/{name}.*.nbi"):
        stale.unlink(missing_ok=True)
    draft, path = folder / f"{name}.{os.getpid()}.draft", folder / f"{name}.py"
    draft.write_text(source, encoding="utf-8")
    draft.replace(path)
    return _imported(name, path)


def _sealed(source: str) -> str:
    return f"{source}# sha256 {hashlib.sha256(source.encode()).hexdigest()}\n"


def _imported(name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
