"""Libraries that only some users need, and so are installed as extras."""

import importlib
from types import ModuleType

from contfish.errors import InputError


class MissingExtraError(InputError, ImportError):
    """An optional library is not installed. The message gives the command that installs it."""


def extra(module: str, name: str) -> ModuleType:
    """Import `module`, which comes with the extra called `name` in pyproject.toml."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'In the folder of contfish, run: pip install ".[{name}]"'
        ) from error
