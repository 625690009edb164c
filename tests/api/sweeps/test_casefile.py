"""Tables of cases as a spreadsheet, R or pandas writes them."""

import re

import pytest

from contfish.api.sweeps.inputs import read_cases
from contfish.errors import InputError, ResultWarning


@pytest.fixture
def read(tmp_path):
    def read(text, known=("r", "M")):
        (tmp_path / "cases.csv").write_text(text, encoding="utf-8")
        return {case.name: case.inputs for case in read_cases(None, tmp_path / "cases.csv", known)}

    return read


@pytest.mark.parametrize("name", ["007", "1.10", "10%", "1e3", "2D5", "#1", "(2)", "2024-01-02", "NA", "@sea", "'90s"])
@pytest.mark.parametrize("header", ["name", "Case", '""'])
def test_names_stay_as_typed(read, header, name):
    assert read(f"{header},r\n{name},0.8\nbase,1") == {name: {"r": 0.8}, "base": {"r": 1}}


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ('"r" "M"\n"low" 0.8 1\n"high" 0.9 NA', ["low", "high"]),
        ('"","r","M"\n"1",0.8,1\n"2",0.9,NA', ["1", "2"]),
        (",r,M\n0,0.8,1\n1,0.9,nan", ["1", "2"]),
        (",name,r,M\n5,a,0.8,1\n9,b,0.9,n/a", ["a", "b"]),
        ("Scenario,r (1/yr),M [t],Remarks\na,0.8,1,of 1/2/2024\nb,0.9,,1.250", ["a", "b"]),
        ("r,M\n0.8,1\n#0.85,1\n0.9,", ["1", "2"]),
    ],
)
def test_row_names_and_missing_values(read, text, names):
    assert read(text) == dict(zip(names, [{"r": 0.8, "M": 1}, {"r": 0.9}], strict=True))


@pytest.mark.parametrize("cell", ["1/2", "1/2000", "1/24/365", "1-0.2", "(1/2/2024)", "(0.5-0.8)", "N/A", "1e-3*r"])
def test_arithmetic_stays_arithmetic(read, cell):
    assert read(f"r,M\n1,{cell}", ("r", "M", "N", "A")) == {"1": {"r": 1, "M": cell}}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        *((f"a,{date}", "looks like a date") for date in ("2024-01-02", "1/2/2024", "13/1/24", "01.02.2024", "2-Jan")),
        *((f"a,{date}", "looks like a date") for date in ("2024-11", "01/02", "Jan-02", "2024-01-02 00:00:00")),
        ("a,0.5-0.8", "could be a range"),
        ("#old,1", "could be a comment, or the row named '#old'"),
    ],
)
def test_what_is_doubtful_is_refused_by_its_line(read, row, message):
    with pytest.raises(InputError, match=f"line 3: .*{re.escape(message)}"):
        read(f"name,r\nbase,1\n{row}")


@pytest.mark.parametrize(
    "text",
    [
        "name,r,M\n1,0.8,10\n2,0.95,20\nTotal,1.75,30",
        "name,r,M\n1,0.8,10\n2,0.95,20\nSum:,,30\nSource: the survey,,",
        "r,M\n0.8,10\n0.95,20\nTotal,30",
    ],
)
def test_a_total_is_passed_over_with_a_note(read, text):
    with pytest.warns(ResultWarning, match="passed over line 4"):
        assert read(text) == {"1": {"r": 0.8, "M": 10}, "2": {"r": 0.95, "M": 20}}


@pytest.mark.parametrize("heading", ["rr", "r (%)"])
def test_any_other_heading_is_refused(read, heading):
    with pytest.raises(InputError, match="unknown name"):
        read(f"M,{heading}\n1,80")


def test_a_case_may_be_named_total(read):
    assert list(read("name,r\nnone,0\npartial,0.5\ntotal,1")) == ["none", "partial", "total"]
