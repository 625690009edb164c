import math
import re

import pytest

from contfish.errors import InputError
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.parser import parse
from contfish.model.expressions.tree import Call, Name, Number, names


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("10 - 3 - 2", 5),
        ("12 / 3 / 2", 2),
        ("12 / 3 * 2", 8),
        ("-x^2", -9),
        ("-2^2", -4),
        ("(-2)^2", 4),
        ("2^-1", 0.5),
        ("2^-1 * 4", 2),
        ("2^-x^2", 2**-9),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("2 * -x + 1", -5),
        ("--x", 3),
        ("+x", 3),
        ("1e-3 + .5 + 2. + 1E2", 102.501),
        ("1 < x < 4", 1),
        ("5 > x > 2", 1),
        ("1 < x < 2", 0),
        ("x + 1 == 4", 1),
        ("x < 0 and x > 9 or x != 0", 1),
        ("x > 0 or x > 9 and x < 0", 1),
        ("min(4, x, 5, 7)", 3),
        ("max(1,5)", 5),
        ("where(x >= 3,1,0)", 1),
        ("cos(pi)", -1),
        ("1 − x – 1e−1", -2.1),
        ("2·x × 4 ÷ 8", 3),
        ("−x² + 10⁻¹\u200b", -8.9),
        ("3 ≤ x ≠ 4", 1),
        ("1 +\n\tx\u00a0* 2", 7),
    ],
)
def test_expressions_mean_what_they_do_in_mathematics(text, expected):
    assert evaluate(parse(text, "here"), {"x": 3.0}) == pytest.approx(expected, rel=1e-15)


def test_min_of_many_is_folded_into_pairs():
    a, b, c = map(Name, "abc")
    assert parse("min(a, b, c)", "here") == Call("min", (Call("min", (a, b)), c))


def test_a_number_needs_no_quotes():
    assert parse(-2, "here") == parse("-2", "here") == Number(-2.0)


@pytest.mark.parametrize("name", ["lambda", "gamma", "E", "I", "ρ", "größe", "v₁", "exp", "if", "_a", "order"])
def test_names_are_the_users(name):
    assert parse(name, "here") == Name(name)


def test_dotted_names_are_read_only_on_request():
    assert names(parse("u.max > 4.5 and v.left < 1", "--stop", dotted=True)) == {"u.max", "v.left"}
    with pytest.raises(InputError, match=r"unexpected '\.'"):
        parse("u.max > 4", "here")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("2x", "between '2' and 'x' in \"2x\". Write a product with '*'"),
        ("(a)(b)", "Write a product with '*'"),
        ("r(1 - x)", "write r * (…)"),
        ("y = 2", "'==' to compare"),
        ("0,5 * x", "as in 0.5"),
        ("exp(0,5)", "Write 0.5"),
        ("max(v, 0,5)", "Write 0.5"),
        ("√x", "(square root)"),
        ("x²y", "Write a product with '*'"),
        ("x ~= 1", "The comparisons are"),
        ("[x + 1]", "round brackets"),
        ("(x + 1", "never closed"),
        ("x + 1)", "has no '('"),
        ("x +", "missing at the end"),
        ("x * / 2", "missing before '/'"),
        ("sqr(x)", "Did you mean 'sqrt'?"),
        ("ln(x)", "Write log(x)"),
        ("sin x", "Write sin(x)"),
        ("np.exp(x)", "take no dot"),
        ("a if b else c", "where(condition, a, b)"),
        ("exp(x, 2)", "takes 1 argument, not 2"),
        ("min(x)", "takes 2 or more arguments"),
        ("integral(v, 0, 1)", "perhaps the name of a boundary"),
        ("__import__('os')", "unexpected"),
        ("9^9^9^9", "too large"),
        ("((2 * x)^100)^100", "too large"),
        ("1e999", "too large"),
        ("exp(1000)", "exp(1000) is too large"),
        ("x / (1 - 1)", "divides by zero"),
        ("x * sqrt(-1)", "sqrt(-1) has no real, finite value"),
        (math.nan, "finite"),
        (True, "expected a number"),
    ],
)
def test_a_mistake_is_named_with_its_place(text, message):
    with pytest.raises(InputError, match=f"^here: .*{re.escape(message)}"):
        parse(text, "here")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x" * 20_000, "too long"),
        ("(" * 2000 + "x" + ")" * 2000, "nested"),
        ("-" * 2000 + "x", "nested"),
        ("x^" * 2000 + "x", "nested"),
        ("x+" * 2000 + "x", "chains more than"),
        ("0 < (" * 25 + "x" + ") < 1" * 25, "parts"),
        (10**400, "too large"),
    ],
    ids=["length", "brackets", "signs", "powers", "sum", "shared comparisons", "integer"],
)
def test_size_is_bounded(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, "here")
