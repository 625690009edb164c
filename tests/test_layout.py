"""The package keeps to its own rules of order."""

import ast
import os
from collections import Counter
from pathlib import Path

import pytest

import contfish

CHECKOUT = Path(__file__).parents[1]
SOURCES = list(Path(contfish.__file__).parent.rglob("*.py"))


def test_no_class_name_has_two_meanings():
    trees = (ast.parse(source.read_text(encoding="utf-8")) for source in SOURCES)
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("top", ["contfish", "tests", "runs", "docs"])
def test_no_folder_has_too_many_files_side_by_side(top):
    """`problems/` stays flat, since users name its files by their paths."""
    counts = {}
    for folder, inner, files in os.walk(CHECKOUT / top):
        here = Path(folder).relative_to(CHECKOUT)
        inner[:] = [name for name in inner if name[0] not in "._" and here / name != Path("runs/output")]
        counts[here.as_posix()] = sum(name[0] != "." for name in files)
    assert counts
    assert {folder: count for folder, count in counts.items() if count > 22} == {}
