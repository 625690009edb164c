"""A model, a profile and a table of cases give the same result however they were saved."""

import re

import pytest

from contfish.api.inputs.catalogue import load
from contfish.errors import InputError
from contfish.model.profiles import read_profile
from contfish.tables.sheets import read_headed_sheet

MODEL = """description = "Küste"
[parameters]
rho = 0.06
b = -0.5
[domain]
shape = "interval"
x = [0, 10]
[fields]
K = "Küste (2024).csv"
[states.N]
rate = "N * (K - N) + b"
diffusion = 1e-2
flux.left = "-E * N"
[controls.E]
on = "left"
[objective]
discount = "rho"
profit.left = "E * N - E^2"
"""
PROFILE = "site,x,K\nKüste,0,1.5\nBay,2.5,-0.25\nReef,7.5,1250.75\nCape,10,12000\n"
ROWS = [[0, 1.5], [2.5, -0.25], [7.5, 1250.75], [10, 12000]]
CASES = "rho,größe,N\n0.03,1250.75,x/10\n0.5,-0.25,12000\n"
CELLS = [{"rho": 0.03, "größe": 1250.75, "N": "x/10"}, {"rho": 0.5, "größe": -0.25, "N": 12000}]


def replaced(*pairs):
    def change(text):
        for old, new in pairs:
            text = text.replace(old, new)
        return text

    return change


def with_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


ANY_TEXT = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "CRLF": replaced(("\n", "\r\n")),
    "CR": replaced(("\n", "\r")),
    "doubled CR": replaced(("\n", "\r\r\n")),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no last line end": str.rstrip,
    "Unicode minus": replaced(("-", "−")),
    "en dash in Windows-1252": lambda text: text.replace("-", "–").encode("cp1252"),
    "no-break spaces": replaced((" = ", "\u00a0=\u00a0"), (",", ",\u00a0")),
}
MODELS = ANY_TEXT | {
    "capitals": lambda text: re.sub(
        r"(?m)^(\[\w+|description|shape|x|rate|flux|on|profit)", lambda m: m[0].upper(), text
    ),
    "title case": replaced(("[states", "[States"), ("rate", "Rate"), ('"interval"', '"Interval"')),
    "boundaries in capitals": replaced(("left", "LEFT")),
    "curly quotes": lambda text: re.sub(r'"(.*?)"', r"“\1”", text),
    "typeset formulas": replaced((" * ", "·"), ("^2", "²")),
}
TABLES = ANY_TEXT | {
    "title": lambda text: "Survey of 2024, second leg\n\n" + text,
    "export details": lambda text: "Exported,2024,12\nBy:,the office,\n,,\n" + text,
    "semicolons and decimal commas": replaced((",", ";"), (".", ",")),
    "both decimal marks": replaced((",", ";"), ("0.25", "0,25")),
    "Excel's hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "Excel's Unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "all in quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "empty rows and columns": lambda text: text.replace("\n", ",,\n") + ",,,,\n,,,,\n",
    "header in capitals": with_header(str.upper),
    "header in lower case": with_header(str.lower),
    "units below the header": with_header(lambda header: header + "\n,[km],[t]"),
    "groups above the header": with_header(lambda header: "where,,what\n" + header),
    "commas for thousands": replaced(("1250.75", '"1,250.75"'), ("12000", '"12,000"')),
    "points for thousands": replaced((",", ";"), (".", ","), ("1250", "1.250"), ("12000", "12.000")),
    "spaces for thousands": replaced((",", ";"), (".", ","), ("1250", "1\u202f250"), ("12000", "12 000")),
    "apostrophes for thousands": replaced(("1250", "1'250")),
    "percent": replaced(("0.25", "25%")),
    "Fortran": replaced(("12000", "0.12D+05")),
    "code fence": lambda text: f"```csv\n{text}```\n",
}
PROFILES = TABLES | {
    "units in words": with_header(lambda header: header + "\n,km,tonnes"),
    "line break in a cell": replaced(("Bay", '"Bay,\n""north"""')),
    "inch mark in a cell": replaced(("Bay", 'Bay 5"'), ("Reef", 'Reef 6"')),
    "total and source": lambda text: text + "Total,20,13252\nSource: the survey of 2024\n",
}


def save(folder, name, text, form=str):
    path = folder / "Mes données [v2]" / name
    path.parent.mkdir(exist_ok=True)
    content = form(text)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def meaning(model):
    spec = model.spec
    return model.description, model.parameters, spec.states, spec.controls, spec.objective, spec.fields["K"].tolist()


@pytest.mark.parametrize("form", MODELS)
def test_a_model(tmp_path, form):
    save(tmp_path, "Küste (2024).csv", PROFILE)
    expected = meaning(load(save(tmp_path, "plain.toml", MODEL)))
    assert meaning(load(save(tmp_path, "Modèle 1.TOML", MODEL, MODELS[form]))) == expected


@pytest.mark.parametrize("form", PROFILES)
def test_a_profile(tmp_path, form):
    assert read_profile(save(tmp_path, "é 1.csv", PROFILE, PROFILES[form]), "here", "K").tolist() == ROWS


@pytest.mark.parametrize("form", TABLES)
def test_a_table_of_cases(tmp_path, form):
    sheet = read_headed_sheet(save(tmp_path, "é 1.csv", CASES, TABLES[form]), "here", ("rho", "größe", "N", "c"))
    rows = [[cell if "x" in cell else float(cell) for cell in row] for row in sheet.texts().values()]
    assert [dict(zip(sheet.header, row, strict=True)) for row in rows] == CELLS


@pytest.mark.parametrize(
    "text",
    [
        "0,5 100\n1,5 200\n",
        "K against x\n0.5 100\n1.5 200\n",
        "K (t) x (km)\n100 0.5\n200 1.5\n",
        "% from MATLAB\n   5.0000000e-01   1.0000000e+02\n   1.5000000e+00   2.0000000e+02\n",
    ],
)
def test_columns_between_spaces(tmp_path, text):
    assert read_profile(save(tmp_path, "a.txt", text), "here", "K").tolist() == [[0.5, 100], [1.5, 200]]


def test_a_greek_heading_stands_for_its_name(tmp_path):
    sheet = read_headed_sheet(save(tmp_path, "a.csv", "ρ,lambda\n1,2\n"), "here", ("rho", "λ"))
    assert sheet.header == ["rho", "λ"]


def test_keywords_merge_whatever_their_case_and_symbols_do_not(tmp_path):
    save(tmp_path, "parent.toml", '[states.n]\nrate = "-n"\n')
    model = load(save(tmp_path, "a.toml", 'Extends = "parent"\n[States.n]\nRATE = "N - n"\n[states.N]\nrate = 0\n'))
    assert model.record().tables == {"states": {"n": {"rate": "N - n"}, "N": {"rate": 0}}}


def test_a_dotted_key_in_quotes_joins_its_table_and_overwrites_nothing(tmp_path):
    text = 'domain.x = [0, 1]\n[states]\n"v.flux.left" = 1\nv = {rate = "-v", diffusion = 1, flux.right = 2}\n'
    assert load(save(tmp_path, "a.toml", text)).record().tables["states"]["v"]["flux"] == {"left": 1, "right": 2}
    with pytest.raises(InputError, match=r"states\.v\.flux\.left: it is given twice"):
        load(save(tmp_path, "a.toml", text.replace("right", "left")))


def test_a_boundary_in_capitals_replaces_the_parents_unless_it_is_a_part(tmp_path):
    parent = """
        domain = {shape = "rectangle", x = [0, 1], y = [0, 1], parts = {Top = "y > 0.9"}}
        states.v = {rate = "-v", diffusion = 1, flux = {left = 1, top = 2, Top = 3}}
    """
    save(tmp_path, "parent.toml", parent)
    model = load(save(tmp_path, "a.toml", 'extends = "parent"\nstates.v.flux = {Left = 4, Top = 5}'))
    assert model.record().tables["states"]["v"]["flux"] == {"left": 4, "top": 2, "Top": 5}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(K - N)", "(K - 2N)", "between '2' and 'N'"),
        ("+ b", "+ 0,5", "Write decimals with a point, as in 0.5"),
        ("-0.5", "-0,5", "Write decimals with a point"),
        ("[0, 10]", "[0, 11]", "cover the domain"),
        ("(K - N)", "(K - n)", "unknown name 'n'. Did you mean 'N'?"),
        ('"rho"', '"ρ"', "unknown name 'ρ'. Did you mean 'rho'?"),
        ("diffusion", "Difusion", "unknown key 'difusion'. Did you mean 'diffusion'?"),
        ("diffusion", "Rate", "states.N.rate: it is given twice"),
        ("diffusion =", "flux.Left = 1\ndiffusion =", "states.N.flux.left: it is given twice"),
        ('"Küste (2024)', '"data\\new', "write '/' in place of"),
    ],
)
def test_what_is_doubtful_in_a_model_is_named(tmp_path, old, new, message):
    save(tmp_path, "Küste (2024).csv", PROFILE)
    with pytest.raises(InputError, match=re.escape(message)):
        load(save(tmp_path, "a.toml", MODEL.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rho,c\n1,(2)\n", "line 2: '(2)' could be negative"),
        ('rho,c\n0.5,"12,000"\n', "line 2: '12,000' could have a mark for decimals or for thousands"),
        ('note,rho\n"two\nlines",1\n3,4,5\n', "line 4: there are 3 cells"),
        ("PK\x03\x04", "Save a table as CSV"),
    ],
)
def test_what_is_doubtful_in_a_table_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_headed_sheet(save(tmp_path, "a.csv", text), "here", ("rho", "c")).texts()
