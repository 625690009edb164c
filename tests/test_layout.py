"""The package keeps to its own rules of order."""

import ast
from collections import Counter
from pathlib import Path

import contfish

SOURCES = list(Path(contfish.__file__).parent.rglob("*.py"))


def test_no_class_name_has_two_meanings():
    trees = (ast.parse(source.read_text(encoding="utf-8")) for source in SOURCES)
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
