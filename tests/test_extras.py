import json

import pytest

import contfish as cf
from contfish.extras import extra


def test_an_installed_extra_is_returned():
    assert extra("json", "any") is json


def test_a_missing_extra_is_bad_input_and_names_its_install_command():
    with pytest.raises(cf.InputError, match=r'needs no_such_library,.*pip install "\.\[mesh\]"'):
        extra("no_such_library.reader", "mesh")
