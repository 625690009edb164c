from dataclasses import replace

from contfish.records import Origin
from contfish.views import origins
from contfish.views.text import headers, markup


def test_a_model_is_stated_once(shore):
    tables = {**shore.model.tables, "parameters": {"rho": 0.06, "c": 2}}
    dearer = replace(shore, model=replace(shore.model, tables=tables))
    assert "A stock [bold]at the shore" in markup.as_html([headers.model(shore)])
    assert headers.model(shore, shore) is None
    assert str(headers.model(dearer, shore)) == "The same model, with c = 2"


def test_an_origin_may_have_no_model():
    assert "Python functions" in str(headers.model(Origin(None, {})))


def test_a_command_can_be_pasted(path):
    origin = replace(path.origin, settings={"start": {"v": "min(x, 1)"}, "tolerance": 1e-5})
    assert origins.command(replace(path, origin=origin)) == "path --from 'v=min(x, 1)' --tolerance 1e-05"
