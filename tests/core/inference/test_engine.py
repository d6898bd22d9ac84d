"""One seed gives one answer, wherever the work runs."""

import tracemalloc
from functools import partial

import joblib
import numpy as np
import pytest
from helpers import build, every_model
from numpy.testing import assert_allclose, assert_array_equal

import panelbreaks as pb
from panelbreaks.core.arrays import einsum
from panelbreaks.core.inference.bootstrap import Engine

pytestmark = pytest.mark.filterwarnings("ignore:The number of breaks reached")
SIMULATION = (
    pb.simulate.formula_test(pb.PanelBreakTest, "y ~ x1 + x2", reps=19),
    partial(pb.simulate.regression_panel, 8, 12),
)


@every_model
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_n_jobs_and_backend_do_not_matter(data, model, backend):
    built = build(model, data)
    expected = built.fit(reps=2100, rng=3).bootstrap_distribution
    with joblib.parallel_config(backend=backend):
        found = built.fit(reps=2100, rng=3, n_jobs=2).bootstrap_distribution
    assert_allclose(found, expected, rtol=1e-10)
    # The Granger test has 12 signs here, and so at most 4,096 different draws.
    assert len(np.unique(expected)) > (1200 if model is pb.GrangerTest else 2000)


def test_a_dask_cluster_gives_the_same_answer(data):
    from dask.distributed import Client, LocalCluster

    model = build(pb.SlopeHeterogeneity, data)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        res = model.fit(reps=2100, rng=3, n_jobs=-1)
        rate = pb.simulate.rejection_rate(*SIMULATION, 12, rng=3, n_jobs=-1)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    assert_allclose(res.bootstrap_distribution, model.fit(reps=2100, rng=3).bootstrap_distribution)
    assert_array_equal(rate.pvalues, pb.simulate.rejection_rate(*SIMULATION, 12, rng=3).pvalues)


@pytest.mark.parametrize("rng", [None, 7, np.random.SeedSequence(7), np.random.default_rng(7)])
def test_the_recorded_seed_repeats_the_bootstrap(data, rng):
    model = build(pb.PanelBreakTest, data)
    res = model.fit(reps=19, rng=rng)
    draws = res.bootstrap_distribution
    assert_array_equal(model.fit(reps=19, rng=res.seed).bootstrap_distribution, draws)
    assert (model.fit(reps=19, rng=8).bootstrap_distribution != draws).all()


def test_memory_does_not_grow_with_reps(data):
    model, peaks = build(pb.SlopeHeterogeneity, data), []
    for reps in (2000, 20000):
        tracemalloc.start()
        model.fit(reps=reps, rng=0, progress=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 4 * 8 * 18000


def test_a_bar_shows_when_asked_for(data, capsys):
    model = build(pb.PanelBreakTest, data)
    model.fit(reps=19, progress=False)
    assert capsys.readouterr().err == ""
    model.fit(reps=19, progress=True)
    assert "Bootstrap" in capsys.readouterr().err


@every_model
@pytest.mark.parametrize(
    "option", [{"reps": 0}, {"rng": -1}, {"n_jobs": 0}, {"progress": "yes"}, {"bootstrap": "pairs"}]
)
def test_bad_inference_options_are_named(data, model, option):
    with pytest.raises(pb.OptionError, match=next(iter(option))):
        build(model, data).fit(**option)


def test_an_empty_sum_is_zero_whatever_lies_in_memory():
    empty = np.lib.stride_tricks.as_strided(np.full(1, np.nan), (8, 0), (0, 0))
    assert_array_equal(einsum("np,np->n", empty, np.ones((8, 12))[:, :0]), np.zeros(8))


def test_undefined_replications_are_refused_not_counted_against_the_null():
    def draw(rng, count):
        return np.where(np.arange(count) < 3, np.nan, 1.0)

    with pytest.raises(pb.DataError, match="undefined in 3 of 19"):
        Engine(19, 0, 1, False).run(draw, 1)


@pytest.mark.parametrize(("progress", "shown"), [("auto", True), (False, False)])
def test_once_the_wait_is_over_every_step_shows_progress(monkeypatch, capsys, progress, shown):
    monkeypatch.setattr("panelbreaks.core.inference.bootstrap._QUIET_SECONDS", 0.0)
    data = pb.simulate.regression_panel(20, 20, rng=0)
    pb.diagnose("y ~ x1", data, entity="entity", time="time", reps=19, rng=0, progress=progress)
    printed = capsys.readouterr().err
    assert [step in printed for step in ("entity trends", "dependence", "slope_break")] == [
        shown
    ] * 3
    titles = {line.split(",")[0].split(":")[0] for line in printed.split("\r") if line.strip()}
    assert titles == ({"Diagnosis"} if shown else set())


@pytest.mark.parametrize("cells", [1, 2**15, 2**19, 2**21])
def test_finishing_several_chunks_at_once_changes_no_draw(cells):
    def draw(rng, count):
        return rng.random(count)

    engine = Engine(70, 0, 1, False)
    assert (engine.run(draw, cells, np.sqrt) == np.sqrt(engine.run(draw, cells))).all()
