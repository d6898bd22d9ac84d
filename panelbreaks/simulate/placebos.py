"""A real outcome beside a made-up regressor: a true null with real errors."""

from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelbreaks.core import options
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.sample import panel_from_formula
from panelbreaks.core.errors import OptionError
from panelbreaks.simulate import structure
from panelbreaks.simulate.processes import BURN_IN, stationary

REGRESSORS = ("iid", "ar", "factor", "walk", "law", "scale")


def placebo_panel(
    term: str,
    data: Any,
    *,
    entity: Any = None,
    time: Any = None,
    regressor: str | None = None,
    rng: Any = None,
    weights: str = "none",
    regions: int | str = 0,
    trends: int | str = 0,
    clusters: int | str = 0,
) -> pd.DataFrame:
    """Your outcome and a made-up regressor, after Bertrand, Duflo and Mullainathan (2004).

    The slope is zero for everyone and always, so a test of slopes should seldom reject. Tests of
    the mean are another matter: real outcomes do move.

    Parameters
    ----------
    term : str
        The outcome, such as ``"np.log(gdp)"`` or ``"D(np.log(gdp))"``.
    data : DataFrame
        pandas or polars, one row per entity and period. It is never changed.
    entity, time : str, optional
        Columns or index levels, as in ``from_formula``.
    regressor : {"iid", "ar", "factor", "walk", "law", "scale"}, optional
        White noise; AR(0.8); AR(0.8) with a common factor, on loadings N(1, 0.25); a random walk
        with drifts N(0.3, 0.04); a law that 60% of the entities adopt at staggered dates; or
        AR(0.8) with a scale that follows the outcome's own absolute changes. By default one of
        the six is drawn.
    rng : int, SeedSequence or Generator, optional
    weights, regions, trends, clusters
        Made-up structure, as in `random_design`; the outcome stays yours. "precision" weights are
        inverse to the variance of an entity's changes, times lognormal noise. Regions and clusters
        hold entities whose outcomes move alike. The regressor has regional shocks, and half of its
        variance, or the whole of a law, is its cluster's.

    Returns
    -------
    DataFrame
        ``entity`` and ``time`` with your labels, ``y`` and ``x1``. Its ``attrs`` hold the
        ``formula`` to fit, the model's ``options``, the true ``params``, the kind of regressor in
        ``levels``, and ``notes`` on rows that have no outcome.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> solow = pb.datasets.load_solow()
    >>> placebo_panel("log_rgdpo", solow, entity="isocode", time="year", rng=0).shape
    (4464, 4)
    """
    options.choice("regressor", regressor, [*REGRESSORS, None])
    if not isinstance(term, str) or "~" in term:
        raise OptionError(f"placebo_panel takes one term, such as 'np.log(gdp)'; got {term!r}.")
    panel = panel_from_formula(
        term,
        data,
        patsy.EvalEnvironment.capture(1),
        entity=entity,
        time=time,
        subset=None,
        drop_cols=None,
        missing="drop",
        extra_terms=[],
        one_series=False,
    )
    panel.require("placebo_panel", entities=2, periods=3)
    rng = np.random.default_rng(rng)
    kind = regressor or REGRESSORS[rng.integers(len(REGRESSORS))]
    asked = {"weights": weights, "regions": regions, "trends": trends, "clusters": clusters}
    asked = {name: level for name, level in asked.items() if level != structure.FACTORS[name][0]}
    levels = structure.draw_levels(rng, asked, panel.shape[0])
    made = _structured(rng, kind, panel, levels)
    rows, columns = np.nonzero(panel.mask)
    frame = pd.DataFrame(
        {
            "entity": panel.entities.to_flat_index()[rows],
            "time": panel.periods[columns],
            "y": panel.y[rows, columns],
            **{name: values[rows, columns] for name, values in made.items()},
        }
    )
    frame.attrs = {
        "formula": "y ~ x1",
        "params": {"x1": 0.0},
        "levels": {"regressor": kind, **levels},
        "options": structure.model_options(levels),
        "notes": panel.notes,
    }
    return frame


def _structured(
    rng: np.random.Generator, kind: str, panel: Panel, levels: dict[str, Any]
) -> dict[str, Any]:
    """The regressor and the other made-up columns, on the panel's grid.

    They are dealt to entities by their data, not their labels.
    """
    (n, periods), span = panel.shape, panel.on_calendar(panel.mask).shape[1]
    rank = np.argsort(np.lexsort(np.c_[panel.y, panel.mask].T))

    def paths(kind: str, codes: IntArray) -> FloatArray:
        return panel.off_calendar(_paths(rng, kind, int(codes.max()) + 1, span))[codes]

    x, auxiliary = paths(kind, rank), dict[str, Any]()
    if levels.get("clusters"):
        cluster = structure.unequal_groups(rng, n, levels["clusters"], 1)[_likeness_rank(panel)]
        x = paths(kind, cluster) + (0.0 if kind == "law" else x)
        auxiliary["cluster"] = cluster[:, None].repeat(periods, axis=1)
    if levels.get("regions"):
        region = structure.unequal_groups(rng, n, levels["regions"], 2)[_likeness_rank(panel)]
        x = x + (0.0 if kind == "law" else paths("ar", region))
        auxiliary["region"] = region[:, None].repeat(periods, axis=1)
    if levels.get("weights", "none") != "none":
        auxiliary["weight"] = structure.lognormal_weights(rng, panel.shape, levels["weights"])[rank]
        if levels["weights"] == "precision":
            usual = _volatility(panel.y, panel.mask).mean(axis=1, where=panel.mask, keepdims=True)
            auxiliary["weight"] = auxiliary["weight"] ** 0.25 / usual**2
    return {"x1": x * _volatility(panel.y, panel.mask) if kind == "scale" else x, **auxiliary}


def _likeness_rank(panel: Panel) -> IntArray:
    """The entities' places along the first principal component of their standardised outcomes."""
    paths = Effects(panel.mask, time=True).remove(panel.y)
    paths = divide(paths, np.linalg.norm(paths, axis=1, keepdims=True))
    component = np.linalg.eigh(paths.T @ paths)[1][:, -1]
    return np.argsort(np.argsort(paths @ component * np.sign(component[-1])))


def _paths(rng: np.random.Generator, kind: str, n: int, span: int) -> FloatArray:
    if kind == "law":
        adopts = rng.permutation(n) < np.ceil(0.6 * n)
        edge = max(1, span // 5)
        dates = rng.integers(edge, span - edge + 1, (n, 1))
        return (adopts[:, None] & (np.arange(span) >= dates)).astype(float)
    shocks = rng.standard_normal((n, BURN_IN + span))
    if kind == "walk":
        return (shocks[:, BURN_IN:] + rng.normal(0.3, 0.2, (n, 1))).cumsum(axis=1)
    if kind == "factor":
        shocks += rng.normal(1, 0.5, (n, 1)) * rng.standard_normal(BURN_IN + span)
    return stationary(shocks, 0.0 if kind == "iid" else 0.8)[:, BURN_IN:]


def _volatility(y: FloatArray, mask: BoolArray) -> FloatArray:
    """Each absolute change over the sample's mean one, plus a floor of a quarter.

    A cell that follows no observation takes its entity's mean change.
    """
    known = mask & np.roll(mask, 1, axis=1)
    known[:, 0] = False
    change = np.abs(y - np.roll(y, 1, axis=1)) * known
    usual = divide(change.sum(axis=1), known.sum(axis=1))[:, None]
    change = np.where(known, change, usual)
    return 0.25 + change / (change[mask].mean() or 1.0)
