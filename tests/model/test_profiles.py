import re

import numpy as np
import pytest

from contfish.errors import InputError
from contfish.model.profiles import as_profile, check_covers, read_profile

ROWS = [[0, 1.5], [2.5, -0.25], [10, 3]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", column="K"):
        path = tmp_path / "habitat.csv"
        path.write_bytes(text.encode(encoding))
        return read_profile(path, "here", column).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5\n2.5,-0.25\n10,3",
        "x,K\r\n0,1.5\r\n2.5,-0.25\r\n10,3\r\n\r\n,\r\n",
        "position, capacity\n0, 1.5\n2.5, −2.5e-1\n1E1, +3,\n",
        "x;K\n0;1,5\n2,5;-0,25\n10;3\n",
        "0;1,5\n2,5;-0,25\n10;3\n",
        "sep=;\nx;K\n0;1.5\n2.5;-0.25\n10;3\n",
        'x,K\n"0","1,5"\n"2,5","-0,25"\n"10","3"\n',
        "x\tK\n0\t1,5\n2,5\t-0,25\n10\t3\n",
        "  0    1.5\n 2.5  -0.25\n10    3\n",
        "0 1,5\n2,5 -0,25\n10 3\n",
        "# x r K\n0 9 1.5\n2.5 9 -0.25\n10 9 3\n",
        "Survey,2024\n\nx,K\n0,1.5\n#1,7\n2.5,-0.25\n10,3\n",
        ",position,capacity\n0,0,1.5\n1,2.5,-0.25\n2,10,3\n",
        "site,id,K (t),x (km),note\nA,1,1.5,0,\nB,2,-0.25,2.5,windy\nC,3,3,10\n",
        "K,position\n1.5,0\n-0.25,2.5\n3,10\n",
        "10,3\n2.5,-0.25\n0,1.5\n",
    ],
)
def test_dialects_give_the_same_rows(read, text):
    assert read(text) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "latin-1"])
def test_encodings_give_the_same_rows(read, encoding):
    assert read("0,1.5\n2.5,-0.25\n10,3\n# Küste\n", encoding) == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row with two numbers"),
        ("x,K\n0,1\n", "at least two rows"),
        ("x,K\n0,1\n1,NA\n2,1\n", "line 3: 'NA' is not a plain number"),
        ("x,K\n0,1\n#N/A,1\n2,1\n", "line 3: '#N/A' is not a plain number"),
        ("x,K\n0,1\n1,\n2,1\n", "line 3: a number is missing"),
        ("x,K\nO,1\n1,1\n2,1\n", "line 2: 'O' is not a plain number"),
        ("0,NA\n1,1\n2,1\n", "line 1: 'NA' is not a plain number"),
        ("x,K\n0,1\n1,1e999\n", "line 3: a number is not finite"),
        ("x,K\n0,1\n2,1\n1,1\n", "line 4: x must increase"),
        ("x,K\n0,1\n1,1\n1,2\n", "line 4: x must increase"),
        ("x,K\n0,1,5\n2,5,3\n", "line 2: there are 3 cells where 2 are expected"),
        ("0,0,1,5\n2,5,3,0\n", "4 columns and no header"),
        ("x,a,b\n0,1,2\n1,1,2\n", "exactly one must be headed 'K'"),
        ("id,position,K\n0,0,2\n1,5,2\n", "exactly one must be headed 'x'"),
        ('x,K\n0,"1,250"\n1,900\n', "'1,250' could have a mark for decimals or for thousands"),
        ("x;K\n0;1.250\n1;900\n", "'1.250' could have a mark for decimals or for thousands"),
        ("x;K\n0;1.250\n0,5;900\n", "Use one decimal mark"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(read, text, message):
    with pytest.raises(InputError, match=f"^here: habitat.csv.*{re.escape(message)}"):
        read(text)


def test_several_columns_need_a_name(read):
    with pytest.raises(InputError, match="Keep two"):
        read("x,a,b\n0,1,2\n1,1,2\n", column=None)


def test_a_missing_file_gets_a_suggestion(tmp_path):
    (tmp_path / "habitat.csv").touch()
    with pytest.raises(InputError, match=r"there is no file .* Did you mean 'habitat\.csv'"):
        read_profile(tmp_path / "habitats.csv", "here")


@pytest.mark.parametrize(
    ("data", "message"),
    [([1, 2, 3], "shape"), ([[0, 1], [1]], "all numbers"), ([[0, 1], [1, np.nan]], "row 2")],
)
def test_an_array_is_checked_too(data, message):
    with pytest.raises(InputError, match=message):
        as_profile(data, "here")


def test_data_must_cover_the_domain_up_to_rounding():
    rows = np.array([[0, 1], [3.141592, 1]])
    check_covers(rows, 0, np.pi, "here")
    with pytest.raises(InputError, match=r"does not cover the domain, from 0 to 3\.15"):
        check_covers(rows, 0, 3.15, "here")
