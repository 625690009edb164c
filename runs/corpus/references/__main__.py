"""Make the right values again, and set them beside questions.toml: python runs/corpus/references [NAME ...]

A reference is a function with the name of its question. It returns the values of `right`, in their order, and as a
tuple if there are several.
"""

import importlib
import inspect
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path(__file__).parent


def references() -> dict[str, Callable[[], Any]]:
    modules = [file.stem for file in sorted(FOLDER.glob("*.py")) if file.stem not in ("__main__", "methods")]
    return {
        name: function
        for module in modules
        for name, function in inspect.getmembers(importlib.import_module(module), inspect.isfunction)
        if function.__module__ == module and not name.startswith("_")
    }


def main(names: list[str]) -> int:
    """The exit status is 1 if a stored value differs by more than a tenth of its question's tolerance."""
    questions = tomllib.loads((FOLDER.parent / "questions.toml").read_text(encoding="utf-8"))
    known, status = references(), 0
    if unknown := set(names) - set(known):
        sys.exit(f"No reference is called {', '.join(sorted(unknown))}. Choose from {', '.join(known)}.")
    for name in names or known:
        made, question = known[name](), questions[name]
        values = made if isinstance(made, tuple) else (made,)
        for (quantity, stored), value in zip(question["right"].items(), values, strict=True):
            close = np.allclose(value, stored, rtol=question.get("tolerance", 1e-5) / 10, atol=0)
            print(f"{name}: {quantity} = {np.array(value).tolist()}", "" if close else f"DIFFERS from {stored}")
            status |= not close
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
