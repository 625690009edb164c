"""The examples of the README and of the Python page run, and every page that is linked exists."""

import re
import shlex
from pathlib import Path

import pytest

import contfish as cf
from contfish.cli import main

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_readme_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("lake.toml").write_text(blocks("README.md", "toml")[0])
    (code,) = blocks("README.md", "python")
    exec(code, {})
    promised = [float(number) for number in code.rpartition("#")[2].split()]
    assert [float(number) for number in capsys.readouterr().out.split()] == pytest.approx(promised, rel=1e-5)
    commands = [shlex.split(line, comments=True)[1:] for line in blocks("README.md", "sh")[-1].splitlines()]
    assert [main(command) for command in commands] == [0, 0, 0]
    assert Path("path.png").stat().st_size > 10_000


def test_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"cf": cf}
    for code in blocks("docs/python.md", "python"):
        exec(code, names)
    assert names["middle"].defect == 1


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_to_pages(page):
    targets = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
