"""Every example in the manual of version 0.1.0 runs, and gives the numbers that it showed.

`manual/` holds the code blocks of its pages. Never write them anew.
"""

import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
run_examples = runpy.run_path(str(HERE.parent / "test_manual.py"))["test_examples"]


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted((HERE / "manual").glob("*.md")), ids=lambda page: page.stem)
def test_released_examples(page, tmp_path, monkeypatch, capsys):
    run_examples(page, tmp_path, monkeypatch, capsys)
