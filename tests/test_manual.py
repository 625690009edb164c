"""The manual's examples run and give the numbers that they show, and its links lead somewhere.

A page's blocks are taken in order, in an empty folder. One that begins with `# NAME.toml` or `# NAME.csv` is saved as
that file. A `text` block is part of the output of the command before it. In Python, a comment that begins with numbers
gives the values of its line.

The pages that a newcomer reads are always run. The others take minutes, and are among the slow tests.
"""

import ast
import re
import shlex
from collections import Counter
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import contfish as cf
from contfish.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
SHOWN = rf"  # ((?:{NUMBER},? ?)+)(?:, [A-Za-z]|;|$)"
FIRST_PAGES = ("README", "tutorial", "python", "input-files", "migrating", "architecture")


def text_of(page):
    return page.read_text(encoding="utf-8")


def agrees(value, shown):
    """Within a unit of the last digit shown, or the default tolerance. A whole number is exact."""
    digit = 10.0 ** Decimal(shown).as_tuple().exponent if "." in shown else 0
    return value == pytest.approx(float(shown), abs=max(digit, 1e-12), rel=1e-7)


def statements(code):
    """Each statement, and the numbers that its comment gives as its values."""
    for statement in ast.parse(code).body:
        shown = isinstance(statement, ast.Expr) and re.search(SHOWN, code.splitlines()[statement.end_lineno - 1])
        yield statement, re.findall(NUMBER, shown[1]) if shown else []


def unchecked(code):
    """The decimal numbers in comments that `run_python` would not compare."""
    written = re.findall(NUMBER, " ".join(re.findall("  # .*", code)))
    compared = [number for _, numbers in statements(code) for number in numbers]
    return [number for number in Counter(written) - Counter(compared) if "." in number]


def run_python(code, names):
    for statement, numbers in statements(code):
        if numbers:
            values = np.ravel(eval(ast.unparse(statement), names | {"print": lambda *printed: printed}))
            assert len(values) >= len(numbers), ast.unparse(statement)
            assert all(map(agrees, values, numbers)), f"{ast.unparse(statement)} gives {values}"
        else:
            exec(ast.unparse(statement), names)
    pyplot.close("all")


def run_commands(lines, capsys):
    output = ""
    for words in (shlex.split(line, comments=True) for line in lines.splitlines() if line.startswith("contfish ")):
        status = main(words[1:])
        output, errors = capsys.readouterr()
        assert status == 0, f"{shlex.join(words)}: {errors}"
        assert all(Path(word).stat().st_size > 5000 for word in words if word.endswith((".png", ".svg")))
    return output


def check_output(shown, output):
    """Each line begins a line of the output. How many points a branch takes may differ between machines."""

    def alike(word, found):
        if re.fullmatch(NUMBER, word) and re.fullmatch(NUMBER, found):
            return agrees(float(found), word)
        return re.sub(r"(b\d+/pt)\d+", r"\1", word) == re.sub(r"(b\d+/pt)\d+", r"\1", found)

    lines = [line.split() for line in output.splitlines()]
    for words in map(str.split, shown.splitlines()):
        assert any(len(line) >= len(words) and all(map(alike, words, line)) for line in lines), f"{words}:\n{output}"


EXAMPLES = [
    pytest.param(page, id=page.stem, marks=() if page.stem in FIRST_PAGES else pytest.mark.slow)
    for page in PAGES
    if re.search("```(sh|python)", text_of(page))
]


@pytest.mark.parametrize("page", EXAMPLES)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, output = {"cf": cf}, ""
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text_of(page)):
        if file := re.match(r"# ([\w-]+\.(?:toml|csv))\b", block):
            Path(file[1]).write_text(block, encoding="utf-8")
        elif "HOST" in block:  # it needs a cluster
            continue
        elif language == "python":
            run_python(block, names)
        elif language == "sh":
            output = run_commands(block, capsys)
        elif language == "text":
            check_output(block, output)


def test_a_wrong_number_in_the_manual_is_noticed():
    run_python("1 / 3, 2  # 0.3333, 2, as shown", {})
    with pytest.raises(AssertionError):
        run_python("print(1 / 3)  # 0.3335", {})
    with pytest.raises(AssertionError):
        check_output("fold 0.3335", "fold 0.33333333")
    with pytest.raises(AssertionError):
        run_python("1 / 3  # 0.3335, Reed's", {})
    assert unchecked("1 / 3  # 0.333, not 0.3335\nx = 0.5  # 0.5") == ["0.3335", "0.5"]


def test_every_decimal_in_a_comment_is_compared():
    blocks = [block for page in PAGES for block in re.findall(r"(?ms)^```python\n(.*?)^```", text_of(page))]
    assert [number for block in blocks for number in unchecked(block)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_pages_and_headings(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text_of(page)):
        linked = page.parent / (target or page.name)
        assert linked.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text_of(linked))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page_and_the_architecture_every_method():
    for page in PAGES[1:]:
        index = ROOT / ("docs/architecture.md" if page.parent.name == "methods" else "README.md")
        is_repeated = "{include}" in text_of(page)  # the site repeats two files from the top
        assert is_repeated or f"]({page.relative_to(index.parent).as_posix()})" in text_of(index)
