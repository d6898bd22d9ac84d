import doctest
import importlib
import pkgutil
import subprocess
import sys
from importlib import resources

import panelbreaks as pb

MODULES = [module.name for module in pkgutil.walk_packages(pb.__path__, "panelbreaks.")]


def test_the_tour_runs_every_test_and_ends_in_a_table_without_matplotlib(tmp_path):
    script = "import runpy, sys; sys.modules['matplotlib.pyplot'] = None; "
    script += "runpy.run_module('panelbreaks', run_name='__main__')"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for expected in (" CD ", "CIPS", "min Z", " Gt", "delta", "sup CUSUM", "UDmax", "H1"):
        assert expected in done.stdout
    assert "Castle doctrine" in done.stdout.partition("What goes in the paper?")[2]


def test_docstring_examples_run():
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) > 30


def test_the_bundled_data(growth, solow):
    assert (
        growth.groupby("isocode")["year"]
        .agg(["min", "max", "size"])
        .eq([1960, 2011, 52])
        .all(axis=None)
    )
    assert (growth["isocode"].nunique(), solow["isocode"].nunique()) == (69, 93)
    assert solow["log_ngd"].isna().equals(solow["year"] == 1960)
    assert "CC BY 4.0" in resources.files("panelbreaks.datasets").joinpath(
        "ATTRIBUTION.md"
    ).read_text("utf-8")
