"""Model files as people type and save them."""

import re

import pytest

from contfish.api.inputs.catalogue import load
from contfish.errors import InputError

MODEL = """description = "Größe"  # für Fische
[parameters]
größe = 2
[states.x]
rate = "größe - x"
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_encodings_and_line_ends_make_no_difference(tmp_path, encoding, newline):
    path = tmp_path / "a.toml"
    path.write_text(MODEL + "\n\n", encoding=encoding, newline=newline)
    model = load(path)
    assert (model.description, model.parameters) == ("Größe", {"größe": 2})


def test_bare_keys_may_be_greek_and_strings_are_left_alone(tmp_path):
    path = tmp_path / "a.toml"
    text = '''description = """with ρ = 1
    and "β" = 2"""  # it's α = 3
    parameters = { ρ = 1, "β" = 2, α₁ = 'ρ + β' }
    define.κ = "ρ == 1"
    [states.ξ]
    rate = "-α₁ * ξ"
    '''
    path.write_text(text, encoding="utf-8")
    model = load(path)
    assert model.description == 'with ρ = 1\n    and "β" = 2'
    assert model.parameters == {"ρ": 1, "β": 2, "α₁": 3}
    assert model.spec.unknowns == ("ξ",)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("rate = r * x", "Put an expression in quotes"),
        ("a = 8/3", "Put an expression in quotes"),
        ("x = [0, l]", 'as in [0, "l"]'),
        ("a = 0,5", "decimals with a point"),
        ("a = .5", "as in 0.5"),
        ("a = ‘r’", "straight quotes"),
        ("```toml", "backticks"),
        ("a = 1;", "Leave out the ';'"),
        ("a: 1", "key = value"),
        ("% rates", "Begin a comment with '#'"),
        ('K = "C:\\data\\k.csv"', "Write a path with '/'"),
        ("profit = 2", "only once"),
        ("profit.left = 2", "profit.domain"),
    ],
)
def test_a_slip_in_the_toml_names_the_line_and_the_cure(tmp_path, line, advice):
    path = tmp_path / "a.toml"
    path.write_text(f"profit = 1\n{line}\nlast = 1\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"^a.toml, line 2: .*{re.escape(advice)}"):
        load(path)


def test_a_file_of_results_is_not_taken_for_a_model(tmp_path):
    path = tmp_path / "results.h5"
    path.write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(100))
    with pytest.raises(InputError, match="not a text file"):
        load(path)
