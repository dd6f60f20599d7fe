"""Tables of times and values, as people save them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import tailsplit as ts
from tailsplit._base import limits
from tailsplit._problem.slips import slips_in_the_model
from tests.helpers import ROOT

FORMS = ROOT / "reference" / "problems" / "forms"


def read(content, **options):
    Path("h.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ts.SDE("dx = H(t)*dt", {"x": 0}, {"H": {"file": "h.csv"} | options})._formulas["H"]


@pytest.mark.parametrize(
    "content",
    [
        "0,1\n2.5,-1250.5",
        "\ufeffyear,H\r\n0,1\r\n\r\n,\r\n2.5,-1250.5\r\n",
        "Run 7 of 2024\n\nJahr;Süßwasser\n0;1\n2,5;-1.250,5\n;\nQuelle: wir".encode("cp1252"),
        "t\tH\n0\t1\n2,5\t−1 250,5".encode("utf-16"),
        "# from a model\n   0   1.0e0\n 2.5  -1.2505D+03\n",
        '"t","H"\n"0","1"\n"2.5","-1,250.5"',
        '0,1\n"2,5","-1250,5"',
        "0, 1\n2.5, -1250.5,",
        ",t,value\n0,0,1\n1,2.5,-1250.5",
        "time,other,H (Sv),note\n0,7,1,a\n2.5,8,-1250.5,b",
        "value,time\n1,0\n-1250.5,2.5",
        "Year,T\n0,1\n2.5,-1250.5",
        "time_s,hour\n0,1\n2.5,-1250.5",
        "time (s)  H  err  z\n0 1 7 7\n2.5 -1250.5 8 8",
        "lat,lon,height\n52.5,13.4,38\n\nt,H\n0,1\n2.5,-1250.5",
        "# year doubt H\n0 7 1\n2.5 8 -1250.5",
        "t,other,H\n-,-,-\n0,7,1\n2.5,8,-1250.5",
        "step,time,H\n0,0,1\n10,2.5,-1250.5",
        "site,t,level\nnorth,0,1\nnorth,2.5,-1250.5",
        "t,H\n-2,\n-1,NA\n0,1\n1,NaN\n2,#N/A\n2.5,-1250.5\n3,",
        't,"level\n(m)",note\n0,1,"see\n7,8\nabove"\n2.5,-1250.5,',
        "0,10⁰\n2.5,-1.2505×10³",
        "when,H\n2024-02-28 00:00,1\n2024-03-01T12:00Z,-1250.5",
        "Datum;Pegel\n28.02.2024 00:00;1\n01.03.2024 12:00;-1250,5",
        "date,H\n2/28/2024 12:00 AM,1\n3/1/2024 12:00 PM,-1250.5",
    ],
)
def test_forms_of_one_table(content, folder):
    assert read(content) == {"times": [0, 2.5], "values": [1, -1250.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1\n2,1\n1,1", "line 3: the times are out of order"),
        ("0,1\n2,1\n2,3", "For a jump"),
        ("t,H\n0,low\n1,1\n2,1", '"low" is not a number'),
        ("0,1\n1,12²\n2,1", '"12²" is not a number'),
        ("t,price,n\n0,$1,2\n1,$2,2", 'value = "price"'),
        ("t,H\n0,1\n1,.\n2,1", 'missing = "."'),
        ("t,a,b\n0,1,2\n1,1,2", 'value = "a"'),
        ("t a H\n0 1 2\n1 2\n2 1 3", "not in every row"),
        ("1/1/2024,1\n1/2/2024,1", "day or the month"),
        ("2024-01-01,1\n2024-02-30,1", "line 2.*no date"),
        ("a,0,1\nb,0,2\na,1,3\nb,1,4", 'label = "a"'),
        ("t,H\nn/a,0\n1,1\n2,1", '"n/a" is not a number'),
        ("t,H\n#VALUE!,0\n1,1\n2,1", '"#VALUE!" is not a number'),
        ("t,H\n0,0\n#N/A,3\n1,1\n2,1", '"#N/A" is not a number'),
        ("0,1\n,3\n2,1", "line 2.* missing"),
        ("0,1\n1,0,5\n2,0,25", "3 columns.*semicolons"),
        ("0;1\n1;1,250", "decimals or thousands"),
        ("0;1.5\n1;1,25", "like the others"),
        ("t,H\n0,1", "two rows or more"),
        ("".join(f"{i},0\n" for i in range(limits.TABLE_ROWS + 1)), "limit of 100,000"),
        (b"0" * (limits.TABLE_BYTES + 1), "limited to 10 MB"),
    ],
    ids=lambda value: str(value[:20]),
)
def test_refusals(content, message, folder):
    with pytest.raises(ts.InputError, match=f"parameter H: .h.csv.: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("a,b,c\n5,0,7\n6,2,8", {"time": "b", "value": 1}),
        ("Year,Mean (ppm),Doubt\n0,5,1\n2,6,1", {"value": "mean"}),
        ("0,5\n1,-99.99\n2,6", {"missing": -99.99}),
        ("0,5\n1,***\n1.5,-1\n2,6", {"missing": ["***", -1]}),
        ("a,0,1\nb,0,5\na,2,3\nb,2,6", {"label": "b"}),
        ("2024-01-01 23:00,5\n2024-01-02 01:00,6", {"unit": "hours"}),
        ("2024-01-03,6\n2024-01-01,5", {}),
        ("y,m,d,v\n2024,1,31,5\n2024,2,2,6", {"time": ["y", "m", "d"]}),
        ("0,5\n1,-99.990\n2,6", {"missing": "-99.99"}),
        ("20240131,5\n20240202,6", {"unit": "days"}),
    ],
)
def test_options(content, options, folder):
    assert read(content, **options) == {"times": [0, 2], "values": [5, 6]}


def test_a_likely_marker_gets_a_warning(folder):
    model = ts.SDE("dx = H*dt", {"x": 0}, {"H": read("0,5\n1,-99.99\n2,6\n3,7")})
    assert "missing = -99.99" in " ".join(
        slips_in_the_model(ts.Problem(model, ts.Final("x > 1"), 1))
    )


@pytest.mark.parametrize("name", [r'"data\times.csv"', r'"data\\times.csv"', r"'data\times.csv'"])
def test_a_windows_path(name, folder):
    Path("data").mkdir()
    Path("data/times.csv").write_text("0,1\n1,2")
    text = f'[model]\nequations="dx=H*dt"\nstart={{x=0}}\n[parameters]\nH={name}\n[time]\nend=1\n'
    Path("p.toml").write_text(f'{text}[event]\nfinal="x > 1"')
    assert ts.load("p.toml").model._formulas["H"]["values"] == [1, 2]


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("rows", [3, 9, 1000])
def test_kernels_interpolate(rows, power):
    times, values = np.linspace(0.5, 1, rows) ** power, np.random.default_rng(0).normal(size=rows)
    sde = ts.SDE(
        "dx = H*dt; dy = H(t - 0.25)*dt",
        {"x": 0, "y": 0},
        {"H": {"times": times, "values": values}},
    )
    with pytest.warns(RuntimeWarning, match="covers the times from"):
        paths = ts.simulate(ts.Problem(sde, ts.Final("x > 1"), 1.5, 1 / 512), 1)
    for name, lag in (("x", 0), ("y", 0.25)):
        expected = np.interp(paths.time[:-1] - lag, times, values)
        assert np.allclose(np.diff(paths[name][0]) * 512, expected, atol=1e-9)


def test_a_result_keeps_its_table(folder):
    Path("in").mkdir()
    for name in ("forcing.toml", "hosing.csv"):
        shutil.copy(FORMS / name, "in")
    problem = ts.load("in/forcing.toml")
    Path("in/hosing.csv").write_text("0,0\n100,0.3")
    ts.estimate(problem, runs=20, seed=1, out="a.nc")
    with pytest.raises(ts.InputError, match="the table H is"):
        ts.estimate(ts.load("in/forcing.toml"), out="a.nc", resume=True)
    Path("in/hosing.csv").unlink()
    assert ts.open_result("a.nc").paths(2).q.min() <= 5
    assert ts.estimate(problem, runs=30, out="a.nc", resume=True).runs == 30
