"""The tests and the diagnosis against pyfixest, on large panels that are ragged, long or wide.

Each job runs in a process of its own, so that its peak memory is its own. It runs on a small sample
first, so that no time includes the loading of libraries.
"""

import multiprocessing
import resource
import statistics
import time
from typing import NamedTuple

import numpy as np
import pandas as pd

import panelbreaks as pb
from benchmarks.report import prose, table
from benchmarks.timings.clock import KEYS, ratio


class Shape(NamedTuple):
    """``spell`` is the mean number of periods that an entity is seen for, if not all."""

    entities: int
    periods: int
    effects: str
    spell: int | None = None
    controls: int = 0
    weights: str | None = None
    cluster: tuple[str, ...] = ()
    #: The targets for a test and for the diagnosis.
    most: tuple[int, int] = (8, 30)


BOTH = ("entity", "time")
SHAPES = {
    "firms, 20,000 x 60, 15% filled": Shape(20_000, 60, "entity + group^time", 9, cluster=BOTH),
    "stocks, 8,000 x 600, 20% filled": Shape(8000, 600, "entity + time", 120, cluster=BOTH),
    "counties, 3,000 x 240, weighted": Shape(
        3000, 240, "entity + group^time", weights="size", cluster=("group",)
    ),
    "daily, 200 x 4,000": Shape(200, 4000, "entity + time", most=(30, 100)),
    "workers, 50,000 x 10, firm effects": Shape(
        50_000, 10, "entity + time + employer", cluster=("employer",)
    ),
    "58 controls, 5,000 x 20": Shape(5000, 20, "entity + time", controls=58),
}
JOBS = ["PanelBreakTest", "SlopeHeterogeneity", "SmoothChangeTest", "MultipleBreaks", "diagnose"]


def sample(shape):
    """A frame in which each entity is seen for one spell, and changes its employer now and then."""
    rng, n, periods = np.random.default_rng(1), shape.entities, shape.periods
    spells = np.full(n, periods)
    if shape.spell:
        spells = np.minimum(rng.geometric(1 / shape.spell, n), periods)
    entry = rng.integers(periods - spells + 1)
    age = np.arange(periods) - entry[:, None]
    entity, period = ((age >= 0) & (age < spells[:, None])).nonzero()
    level, shock = rng.standard_normal(n)[entity], rng.standard_normal(periods)[period]
    x = rng.standard_normal((len(entity), 3 + shape.controls)) + (level / 2 + shock / 3)[:, None]
    jobs = ((age[entity, period] == 0) | (rng.random(len(entity)) < 0.15)).cumsum()
    frame = pd.DataFrame(x).add_prefix("x")
    frame["y"] = x[:, 0] + x[:, 1] / 2 + level + shock + rng.standard_normal(len(entity))
    frame["employer"] = rng.integers(n // 10, size=jobs[-1] + 1)[jobs]
    frame["group"], frame["size"] = rng.integers(50, size=n)[entity], rng.lognormal(size=n)[entity]
    return frame.assign(entity=entity, time=period)


def seconds(shape, job):
    """The processor seconds of one job."""
    import pyfixest

    data, terms = sample(shape), [f"x{j}" for j in range(3 + shape.controls)]
    formula = f"y ~ {' + '.join(terms)} | {shape.effects}"
    options = KEYS | {"weights": shape.weights, "cluster": list(shape.cluster) or None}
    started = time.process_time()
    if job == "feols":
        vcov = {"CRV1": "+".join(shape.cluster or ["entity"])}
        pyfixest.feols(formula, data, weights=shape.weights, vcov=vcov)
    elif job == "diagnose":
        pb.diagnose(formula, data, focus="x0", rng=0, progress=False, **options)
    else:
        model = getattr(pb, job).from_formula(formula, data, fixed=terms[3:], **options)
        model.fit(rng=0, progress=False)
    return time.process_time() - started


def run(shape, job):
    """The seconds of a job on a tenth of the entities and on all, and its process's peak memory."""
    seconds(shape._replace(entities=400, periods=min(shape.periods, 30)), job)
    tenth, whole = seconds(shape._replace(entities=shape.entities // 10), job), seconds(shape, job)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if job == "feols":  # every ratio rests on this short time
        whole = statistics.median([whole, seconds(shape, job), seconds(shape, job)])
    return tenth, whole, peak


def shapes():
    import pyfixest  # noqa: F401 - before the processes fork, so that each has it

    costs, growth = [], []
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        for name, shape in SHAPES.items():
            _, theirs, memory = pool.apply(run, (shape, "feols"))
            costs.append([name, f"{theirs:.1f} s"])
            growth.append([name.split(",")[0]])
            for job in JOBS:
                tenth, whole, peak = pool.apply(run, (shape, job))
                slower = ratio(f"{job}, {name}", whole / theirs, shape.most[job == "diagnose"])
                costs[-1].append(f"{slower} ({ratio('its memory', peak / memory, 2.5)})")
                growth[-1].append(ratio("its growth", whole / tenth, 13))
    names = [f"`{job}`" for job in JOBS]
    yield "### Large panels, beside pyfixest"
    yield prose("""Time as a multiple of `feols` on the same regression, with its effects, weights
        and clusters, once the libraries are loaded. In brackets is the peak memory of the process,
        as a multiple of that of `feols`.""")
    yield table(["", "`feols`", *names], costs)
    yield "The same times, as multiples of those on a tenth of the entities:"
    yield table(["", *names], growth)
