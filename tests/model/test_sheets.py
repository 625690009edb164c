"""Tables with a header, whose cells are numbers or expressions."""

import re

import pytest

from contfish.errors import InputError
from contfish.tables.sheets import read_headed_sheet

NAMES = ("rho", "c", "v", "K", "k")


@pytest.fixture
def read(tmp_path):
    def read(text, names=NAMES):
        path = tmp_path / "cases.csv"
        path.write_text(text, encoding="utf-8")
        sheet = read_headed_sheet(path, "here", names)
        return list(sheet.header), list(sheet.texts().values())

    return read


@pytest.mark.parametrize("names", [NAMES, ()])
@pytest.mark.parametrize(
    "text",
    [
        'rho,v\n0.03,"min(x, 1)"\n-2,\n',
        "rho;v\n0,03;min(x, 1)\n;\n−2\n",
        "sep=;\nA sweep over rho and v;\n\nrho;v\n0,03;min(x, 1)\n-2;\n",
        "# cases\nrho\tv\n0,03\tmin(x, 1)\n-2\n",
    ],
)
def test_dialects_give_the_same_cells(read, text, names):
    assert read(text, names) == (["rho", "v"], [["0.03", "min(x, 1)"], ["-2", ""]])


def test_one_column_may_have_decimal_commas_and_a_title(read):
    assert read("Scenarios\nrho\n0,03\n0,04\n") == (["rho"], [["0.03"], ["0.04"]])


def test_letter_case_is_mended_only_where_one_name_fits(read):
    assert read("Cases, March\nRHO,K,k,other\n1,2,3,4\n")[0] == ["rho", "K", "k", "other"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("rho,c\n", "no rows below its header"),
        ("rho,Rho\n1,2\n", "two columns are headed 'rho'"),
        ("rho,v\n1,min(x, 1)\n", "line 2: there are 3 cells where 2 are expected"),
        ("rho;c\n1;1.250\n", "decimals or for thousands"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"^here: cases.csv.*{re.escape(message)}"):
        read(text)
