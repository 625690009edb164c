"""Survey files as a GIS, R or a spreadsheet writes them. K = 1 + x + 10 y, unless a test says otherwise."""

import re

import numpy as np
import pytest

import contfish as cf
from contfish.errors import ResultWarning
from contfish.tables.gaps import no_data_marks

BAY = {"shape": "rectangle", "x": [0, 4], "y": [0, 2]}
LINE = {"x": [0, 10]}
STOCK = {"v": {"rate": "K - v", "diffusion": 1}}
PROBES = np.array([[0, 0], [4, 2], [1.3, 0.4], [3.9, 1.7]])
RASTER = "ncols 5\nnrows 4\nxllcorner -1\nyllcorner -3\ncellsize 2\nNODATA_value -9999\n" + "".join(
    f"{1 + y} {3 + y} {5 + y} {7 + y} -9999\n" for y in (40, 20, 0, -20)
)


@pytest.fixture
def load(tmp_path):
    def load(text, domain=BAY):
        (tmp_path / "survey.csv").write_text(text, encoding="utf-8")
        return cf.Model(domain=domain, fields={"K": tmp_path / "survey.csv"}, states=STOCK)

    return load


def grid(header="x,y,K", row="{x},{y},{K}", gap=None, where=lambda x, y: x == 5, xs=range(-1, 6), ys=range(-1, 6)):
    values = ((x, y, gap if gap is not None and where(x, y) else 1 + x + 10 * y) for x in xs for y in ys)
    return "\n".join([header, *(row.format(x=x, y=y, K=K) for x, y, K in values)])


def is_right(model):
    return model.spec.maps["K"](PROBES) == pytest.approx(1 + PROBES @ [1, 10])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lat,lon,K", "{y},{x},{K}"),
        ("Latitude (°N);Longitude (°E);biomass", "{y};{x};{K}"),
        ("id,decimalLatitude,decimalLongitude,K,2024", "7,{y},{x},{K},0"),
        ("depth,POINT_Y,POINT_X", "{K},{y},{x}"),
        ("utm_northing utm_easting K", "{y} {x} {K}"),
        ("N,E,K", "{y},{x},{K}"),
        ("lat,lon,x,y,K", "50,8,{x},{y},{K}"),
        ("K,along,across", "{K},{x},{y}"),
        ("lat,depth,K", "{x},{y},{K}"),
        ("site,y_km,x_km,K", "#1,{y},{x},{K}"),
    ],
)
def test_headings_decide_the_order_of_the_axes(load, header, row):
    assert is_right(load(grid(header, row)))


@pytest.mark.parametrize("gap", ["NA", "", "NaN", "#N/A", "-", -9999, -999.0, "-3.4028235e+38", "9.96921e36", 99999])
def test_a_value_may_be_missing_on_land_but_not_in_the_domain(load, gap):
    assert is_right(load(grid(gap=gap)))
    with pytest.raises(cf.InputError, match=r"needs the value at \(4, 2\), which is missing.*mark for missing data"):
        load(grid(gap=gap, where=lambda x, y: (x, y) == (4, 2)))


def test_a_gap_is_found_however_small(load):
    ticks = np.arange(101)
    text = grid(gap="NA", where=lambda x, y: (x, y) == (53, 41), xs=ticks, ys=ticks)
    with pytest.raises(cf.InputError, match=r"needs the value at \(53, 41\)"):
        load(text, {"shape": "rectangle", "x": [0, 100], "y": [0, 100]})


def test_an_island_may_have_no_data(load):
    text = grid(gap="NA", where=lambda x, y: x == y == 0, xs=range(-4, 5), ys=range(-4, 5))
    load(text, {"shape": "annulus", "radius": [1, 4]})
    with pytest.raises(cf.InputError, match=r"needs the value at \(0, 0\)"):
        load(text, {"shape": "disk", "radius": 4})


def test_a_model_with_gaps_is_solved_stored_and_loaded_again(load, tmp_path):
    assert cf.steady_states(load(RASTER), file=tmp_path / "bay.h5")[0]["v"] == pytest.approx(13)
    with cf.open(tmp_path / "bay.h5") as file:
        assert is_right(file["s1"][0].model)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.upper().replace("LLCORNER -1", "LLCENTER 0").replace("LLCORNER -3", "LLCENTER -2"),
        lambda text: text.replace("cellsize 2", "dx 2,0\ndy 2,0"),
        lambda text: text.replace(" -9999\n2", " -9999 2"),
        lambda text: text.replace("NODATA_value -9999\n", ""),
        lambda text: text.replace("-9999", "0"),
    ],
)
def test_a_raster_in_its_dialects(load, change):
    assert is_right(load(change(RASTER)))


@pytest.mark.parametrize(
    ("text", "domain", "message"),
    [
        (RASTER[:-10], BAY, "18 values for 4 rows of 5 cells"),
        (RASTER.replace("cellsize 2\n", ""), BAY, "needs a positive cellsize"),
        (RASTER.replace("nrows 4", "nrows 1e9"), BAY, "at most 2,000,000 cells"),
        (RASTER, LINE, "this is a raster"),
        (RASTER, BAY | {"x": [0, 7.5]}, "needs the value at (8, "),
        (grid(xs=[0.6, 1.6, 2.6, 3.6]), BAY, "do not cover the domain"),
        ("x,K\n0,1\n5,2\n10,3", {"x": [0, 11]}, "does not cover the domain"),
        ("x,K\n0,1\n5,-999\n10,3", LINE, "line 3: '-999' is likely a mark for missing data"),
        ("x,K\n-1,NA\n1,1\n10,3", LINE, "line 2: 'NA' is not a plain number"),
        ("site,x,K\nA,0,1\n#B,5,200\nC,10,3", LINE, "line 3: it could be a comment, or the row named '#B'"),
        ("id,x,K\n1,0,1\n#2,5,200\n3,10,3", LINE, "line 3: it could be a comment, or the row named '#2'"),
        ("x\tK\n0\t1.500\n5\t980\n10\t3.000", LINE, "line 2: '1.500' could have a mark for decimals or for thousands"),
        ("x;K\n0;1,500\n5;980\n10;3,000", LINE, "line 2: '1,500' could have a mark for decimals or for thousands"),
        ("x K\n0 1.234\n5 980\n10 3.456", LINE, "line 2: '1.234' could have a mark for decimals or for thousands"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_cause(load, text, domain, message):
    with pytest.raises(cf.InputError, match=re.escape(message)):
        load(text, domain)


def test_cells_reach_half_a_step_beyond_their_centres(load):
    """The values at the edge hold there, so the mean is that of the cells."""
    centres = grid(xs=[0.5, 1.5, 2.5, 3.5], ys=[0.5, 1.5])
    assert load(centres).spec.maps["K"](PROBES) == pytest.approx([6.5, 19.5, 7.3, 19.5])
    assert cf.steady_states(load("x,K\n1,1\n3,2\n5,9\n7,4\n9,4", LINE))[0]["v"] == pytest.approx(4)


@pytest.mark.parametrize(
    "text",
    [
        "site,x,K\nA,0,1.5\n#2,5,2.5\nC,10,3",
        "site,x,K\n#1,0,1.5\n#2,5,2.5\n#3,10,3",
        "site,x,K\nA,0,1.5\n# old,4,7\n##B,4,7\nB,5,2.5\nSD,10,3",
        "site,x,K\nA,0,1.5\nB,5,2.5\nC,10,3\nMin,0,1.5\nMean,5,2.3\nSD,5,0.8\n* estimated",
        '"x" "K"\n"1" 0 1.5\n"2" 5 2.5\n"3" 10 3',
        '"K"\t"x"\n"A"\t1.5\t0\n"B"\t2.5\t5\n"C"\t3\t10',
        "x,K\n-9,7\n-5,NA\n0,1.5\n5,2.5\n10,3\n15,-9999",
        "distance,velocity_x\n0,1.5\n5,2.5\n10,3",
        "K,x,site\n1.5,0,A\n#7,4,old\n2.5,5,B\n3,10,C",
        "site\tx\tK\nBay 1\t0\t1.5\nBay 2\t5\t2.5\nCape\t10\t3",
        "x r\tK\n0 9\t1.5\n5 9\t2.5\n10 9\t3",
        "biomass,x_km\n1.5,0\n2.5,5\n3,10",
        "x,K\n0,1.500\n5,2.500\n10,3",
    ],
)
def test_a_transect(load, text):
    assert load(text, LINE).spec.fields["K"].tolist() == [[0, 1.5], [5, 2.5], [10, 3]]


def test_between_tabs_a_mark_that_nothing_decides_is_for_decimals_and_is_noted(load):
    with pytest.warns(ResultWarning, match=r"line 2: '1.250' could .* is read as 1.25\."):
        assert load("x\tK\n0\t1.250\n10\t2.375", LINE).spec.fields["K"][0, 1] == 1.25


@pytest.mark.parametrize("values", [[9000, 9999, 11000], [-80, -99, 0], [1e20, 3e21, 4e19], [9999, 9999], [0, 9999]])
def test_a_number_among_its_like_is_no_mark(values):
    assert not no_data_marks(np.array(values, float)).any()
