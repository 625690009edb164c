"""Damaged files in numba's cache are written anew."""

import random
import runpy

import pytest

SOURCE = """
from contfish.linear.compiling import compiler

@compiler()
def tripled(x):
    return 3.25 * x
"""


def changed(content):
    at = random.Random(0).randrange(len(content) // 4, len(content) // 2)
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


DAMAGE = {"emptied": lambda content: b"", "cut short": lambda content: content[: len(content) // 2], "changed": changed}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_never_used_and_is_written_anew(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loops.py").write_text(SOURCE)

    def hits():
        module = runpy.run_path(str(tmp_path / "loops.py"), run_name=__name__)
        assert module["tripled"](2.0) == 6.5
        return len(module["tripled"].stats.cache_hits)

    assert [hits(), hits()] == [0, 1]
    for name, damage in DAMAGE.items():
        for file in tmp_path.glob(f"cache/*/*.{suffix}"):
            file.write_bytes(damage(file.read_bytes()))
        assert [hits(), hits()] == [0, 1], name
