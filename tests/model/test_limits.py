"""Input past a limit is refused, and no input ends in anything but a result or a refusal."""

import math
import os
import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import contfish as cf
from contfish.api.inputs.catalogue import load
from contfish.errors import InputError
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.parser import parse
from contfish.model.profiles import read_profile
from contfish.model.reading import scope
from contfish.model.reading.documents import catalogue_files
from contfish.tables import sheets

ROUNDS = int(os.environ.get("CONTFISH_FUZZ", "1"))
PIECES = (
    *"()[]{},.;=+-*/^<>\"'#%\\\n\t −²“”ρ\u0301\u200b\0x1",
    *("1e308", "1e-320", "0", "nan", "inf", "true", "false", "[]", "{}", '""', '"""', "[[1]]", "1979-05-27"),
    *("exp(", "min(", "where(", " and ", "pi", "t", "lambda_v", "__import__", "left", "rate", "Flux", "9" * 400),
)


def mutated(text, draw):
    for _ in range(draw.randint(1, 3)):
        lines, at = text.split("\n"), draw.randrange(len(text) + 1)
        line = draw.randrange(len(lines))
        match draw.randrange(4):
            case 0:
                lines.insert(draw.randrange(len(lines)), lines.pop(line))
            case 1:
                lines[line] = f"{lines[line].partition('=')[0]}= {draw.choice(PIECES)}"
            case _:
                lines = [text[:at] + draw.choice(PIECES) + text[at + draw.randrange(3) :]]
        text = "\n".join(lines)
    return text


def refusals(read, inputs):
    count = 0
    for each in inputs:
        try:
            read(each)
        except InputError:
            count += 1
    return count


def test_any_text_is_an_expression_or_is_refused():
    draw = random.Random(0)
    sound = ("min(x, 1e-3) * -x^2", "where(0 < x <= 2, exp(x) / 3, 1)", "1")
    texts = [mutated(draw.choice(sound), draw) for _ in range(2000 * ROUNDS)]
    assert 0.5 < refusals(lambda text: parse(text, "here"), texts) / len(texts) < 0.98


def formula(draw, depth):
    if depth == 0:
        return draw.choice(["x", "2.", "0.5", "3e-1"])
    left, right = formula(draw, depth - 1), formula(draw, draw.randrange(depth))
    shape = draw.choice(["{}+{}", "{} - {}", "{}*{}", "{} / {}", "{}**{}", "-{}*{}", "({}-{})", "max({}, sin({}))"])
    return shape.format(left, right)


def test_arithmetic_agrees_with_pythons():
    draw, compared = random.Random(0), 0
    for _ in range(500 * ROUNDS):
        text = formula(draw, 4)
        with suppress(InputError, ArithmeticError, TypeError):
            expected = float(eval(text, {"x": 1.7, "sin": math.sin}))
            assert evaluate(parse(text, "here"), {"x": 1.7}) == pytest.approx(expected, rel=1e-6, abs=1e-9), text
            compared += 1
    assert compared > 400 * ROUNDS


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "input").write_text(text, encoding="utf-8")
        return tmp_path / "input"

    return saved


def test_any_change_of_a_model_file_gives_a_model_or_is_refused(saved):
    draw, sound = random.Random(0), [path.read_text(encoding="utf-8") for path in catalogue_files().values()]
    texts = [mutated(draw.choice(sound), draw) for _ in range(400 * ROUNDS)]
    assert 0.5 < refusals(lambda text: load(saved(text)), texts) / len(texts) < 0.98


@pytest.mark.parametrize(
    "read",
    [lambda path: read_profile(path, "here", "K"), lambda path: sheets.read_headed_sheet(path, "", "xK").texts()],
    ids=["profile", "cases"],
)
def test_any_change_of_a_table_gives_a_table_or_is_refused(saved, read):
    draw, sound = random.Random(0), ['Title\nx,K,note\n0,1.5,"a, b"\n2,"1,250.5"\n', "x;K\n0;1,5\n2;3\n", "0 1\n2 3\n"]
    texts = [mutated(draw.choice(sound), draw) for _ in range(400 * ROUNDS)]
    assert 0.02 < refusals(lambda text: read(saved(text)), texts) / len(texts) < 0.98


def test_numbers_in_any_locale_are_read_rightly_or_refused(saved):
    draw, read = random.Random(0), 0
    for _ in range(400 * ROUNDS):
        delimiter, point = draw.choice([",.", ";,", "\t.", "\t,", " .", " ,", "|."])
        group = draw.choice(["", "", "\u00a0", "." if point == "," else ","]) if delimiter in ";\t" else ""
        places = draw.choice([1, 2, 3, 6])
        x = sorted(draw.sample(range(5000), 3))
        rows = [[each / 10, round(draw.uniform(-1, 1) * 10 ** draw.randrange(8), places)] for each in x]
        marks = str.maketrans({".": point, ",": group})
        text = "\n".join(f"{a:.1f}\0{b:,.{places}f}".translate(marks).replace("\0", delimiter) for a, b in rows)
        with suppress(InputError):
            np.testing.assert_array_equal(read_profile(saved(text), "here"), rows, text)
            read += 1
    assert read > 390 * ROUNDS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 2_000_001, "too large: the limit is 2 MB"),
        ("a" + ".a" * 100_000 + " = 1", "too deeply nested"),
        ("a = " + "[" * 10_000, "too deeply nested"),
        ("a = " + "9" * 10_000, "too long"),
        ('a = "' + '\\"' * 50_000, "line 1"),
        ("".join(f"states.x{n}.rate = 1\n" for n in range(1001)), "states: there are 1,001 entries"),
    ],
    ids=["size", "key", "lists", "integer", "open string", "states"],
)
def test_a_model_past_a_limit(saved, text, message):
    with pytest.raises(InputError, match=message):
        load(saved(text))


def test_definitions_that_are_small_one_by_one_are_limited_together(saved, monkeypatch):
    text = 'states.x.rate = "d5"\ndefine.d0 = "x"\n' + "".join(f'define.d{n + 1} = "d{n} * d{n}"\n' for n in range(5))
    monkeypatch.setattr(scope, "MAX_DEFINED_PARTS", 1 + 3 + 7 + 15 + 31 + 63)
    load(saved(text))
    with pytest.raises(InputError, match="define: written out, the entries have more than 120 parts"):
        load(saved(text + "define.e = 1"))


@pytest.mark.parametrize("domain", [{"x": [0, 1]}, {"shape": "disk", "radius": 1}], ids=["interval", "disk"])
def test_a_mesh_beyond_the_memory_is_refused_before_it_is_made(domain, monkeypatch):
    monkeypatch.setenv("CONTFISH_MEMORY", "8")
    model = cf.Model(domain=domain | {"elements": 10**7}, states={"u": {"rate": "1 - u", "diffusion": 1}})
    with pytest.raises(InputError, match=r"unknowns needs about .* GB of memory, and there are 8\.0"):
        cf.steady_states(model)


@pytest.mark.skipif(not Path("/dev/zero").exists(), reason="there is no endless file")
def test_an_endless_file_is_not_read_to_its_end():
    with pytest.raises(InputError, match="too large"):
        load("/dev/zero")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n" * 2_000_001, "2,000,000 lines"),
        ("0," + "1" * 100_000, "100,000 characters"),
        ("0,1\n" + "1," * 2001, "2,000 columns"),
        ("x," * 1999 + "K\n" + "0,1\n" * 5001, "10,000,000 cells"),
    ],
    ids=["lines", "line", "columns", "cells"],
)
def test_a_table_past_a_limit(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_profile(saved(text), "here")
