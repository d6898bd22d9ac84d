"""True nulls with a random mix of the violations that real panels have."""

from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray
from panelbreaks.core.errors import OptionError, listing
from panelbreaks.simulate import structure
from panelbreaks.simulate.processes import arma, long_frame, recurse, stationary

_SIZES = {
    "n_entities": (20, 30, 50, 100, 200),
    "n_periods": (15, 20, 30, 45, 60),
    "k": (1, 2, 3),
}
_FAULTS = {
    "serial": ("none", "ar", "ar-by-entity", "ma", "lag"),
    "common": ("none", "white", "persistent"),
    "variance": ("equal", "by-entity", "falling", "crisis"),
    "tails": ("normal", "t4"),
    "holes": ("none", "cells", "late-entry", "waves"),
}
#: At the largest root, 0.92, a start at zero has left 0.92^100 = 0.0002 of its mark.
_BURN_IN = 100


def random_design(rng: Any = None, **levels: Any) -> pd.DataFrame:
    """A regression with entity effects whose size and violations are all drawn at random.

    The slopes are the same for everyone and always, so each test's null is true.

    Parameters
    ----------
    rng : int, SeedSequence or Generator, optional
    **levels
        Factors to hold fixed. Each of the others takes one of its levels with equal chances.

        - ``n_entities``: 20, 30, 50, 100 or 200; ``n_periods``: 15, 20, 30, 45 or 60;
          ``k``: 1, 2 or 3 regressors. Any whole number may be given. Each regressor is AR(1) with
          a coefficient U(0, 0.9), and half of them have a common factor of their own.
        - ``serial``: "none"; "ar", one coefficient U(0.3, 0.85); "ar-by-entity", each U(0, 0.85);
          "ma", U(0.3, 0.8); "lag", a lagged outcome at U(0.3, 0.92) and no other serial
          correlation, in the common shock either.
        - ``common``: "none", "white" or "persistent", with a coefficient U(0.5, 0.9). Loadings
          are N(1, 0.25) times a strength U(0.3, 1).
        - ``variance``: "equal"; "by-entity", lognormal; "falling", 2.5 times the standard
          deviation in the first third; "crisis", 3 times in three periods running.
        - ``tails``: "normal" or "t4".
        - ``holes``: "none"; "cells", 12% of them; "late-entry", of half the entities, in the first
          half; "waves", 2 and 3 periods apart, which leave no lag to regress on.

        Four more factors are absent unless they are given a level, or "random".

        - ``weights``: "none"; "lognormal", by entity; "varying", over time too; "precision",
          lognormal and inverse to the variance of each entity's own errors.
        - ``regions``: how many share persistent shocks in the outcome and the regressors; 0 or 4.
        - ``trends``: the degree of each entity's own trend in both; 0, 1 or 2.
        - ``clusters``: how many, of unequal size, share half of the variance of the errors and of
          the regressors, with a root U(0, 0.8) in the errors; 0, 10, 20 or 50.

    Returns
    -------
    DataFrame
        ``entity``, ``time``, ``y``, ``x1`` to ``xk``, and any ``weight``, ``region`` and
        ``cluster``. Its ``attrs`` hold the ``formula`` to fit, the model's ``options`` for those
        columns, the true ``params`` by term, and the ``levels`` of the factors.

    Examples
    --------
    >>> data = random_design(0, k=1, serial="lag")
    >>> data.attrs["formula"]
    'y ~ L(y) + x1'
    """
    rng = np.random.default_rng(rng)
    asked = {name: levels.pop(name) for name in structure.FACTORS if name in levels}
    groups = [asked.get(name) for name in ("regions", "clusters")]
    fewest = 2 * max((count for count in groups if isinstance(count, int)), default=0)
    levels = _draw_levels(rng, levels, fewest)
    n = levels["n_entities"]
    levels |= structure.draw_levels(rng, asked, n)
    seen = _observed(rng, levels["holes"], n, levels["n_periods"])
    shape = n, _BURN_IN + seen.shape[1]
    effects = rng.standard_normal((n, 1))
    x = {f"x{j + 1}": effects / 2 + _regressor(rng, shape) for j in range(levels["k"])}
    own, common = _errors(rng, levels, shape)
    errors, auxiliary = _structured(rng, levels, own, x)
    y = effects + sum(x.values()) + (errors + common)
    params = dict.fromkeys(x, 1.0)
    if levels["serial"] == "lag":
        params = {"L(y)": float(rng.uniform(0.3, 0.92)), **params}
        y = arma(y, params["L(y)"])
    columns = {name: values[:, _BURN_IN:] for name, values in {"y": y, **x, **auxiliary}.items()}
    frame = long_frame(columns, rng, 0)[seen.ravel()].reset_index(drop=True)
    frame.attrs = {
        "formula": "y ~ " + " + ".join(params),
        "options": structure.model_options(levels),
        "params": params,
        "levels": levels,
    }
    return frame


def _structured(
    rng: np.random.Generator, levels: dict[str, Any], errors: FloatArray, x: dict[str, FloatArray]
) -> tuple[FloatArray, dict[str, Any]]:
    """The errors with the structure in ``levels``, and its columns; ``x`` gets it too."""
    (n, span), auxiliary = errors.shape, dict[str, Any]()

    def shared(codes: IntArray, root: float) -> FloatArray:
        return stationary(rng.standard_normal((codes.max() + 1, span)), root)[codes]

    if levels.get("weights", "none") != "none":
        auxiliary["weight"] = structure.lognormal_weights(rng, errors.shape, levels["weights"])
        if levels["weights"] == "precision":
            errors = errors / np.sqrt(auxiliary["weight"])
    if levels.get("clusters"):
        cluster = structure.unequal_groups(rng, n, levels["clusters"], 1)
        errors = errors + shared(cluster, 0.0 if levels["serial"] == "lag" else rng.uniform(0, 0.8))
        for values in x.values():
            values += shared(cluster, rng.uniform(0, 0.9))
        auxiliary["cluster"] = cluster[:, None].repeat(span, axis=1)
    if levels.get("regions"):
        region = structure.unequal_groups(rng, n, levels["regions"], 2)
        shocks = shared(region, 0.8)
        errors = errors + shocks
        for values in x.values():
            values += (shocks + shared(region, 0.8)) / 2
        auxiliary["region"] = region[:, None].repeat(span, axis=1)
    for power in range(1, levels.get("trends", 0) + 1):
        time = ((np.arange(span) - _BURN_IN).clip(0) / (span - _BURN_IN)) ** power
        trend = 3 * rng.standard_normal((n, 1)) * time
        errors = errors + trend
        for values in x.values():
            values += trend / 2
    return errors, auxiliary


def _draw_levels(rng: np.random.Generator, fixed: dict[str, Any], fewest: int) -> dict[str, Any]:
    factors: dict[str, tuple[Any, ...]] = {**_SIZES, **_FAULTS}
    factors["n_entities"] = tuple(n for n in _SIZES["n_entities"] if n >= fewest) or (fewest,)
    for name, level in fixed.items():
        if name in _SIZES:
            factors[name] = (options.whole_number(name, level, 1),)
        elif name in _FAULTS:
            factors[name] = (options.choice(name, level, _FAULTS[name]),)
        else:
            raise OptionError(
                f"{name!r} is not among the factors: {listing([*factors, *structure.FACTORS], 12)}."
            )
    for other, level in (("common", "persistent"), ("holes", "waves")):
        if fixed.get(other) == level:
            if fixed.get("serial") == "lag":
                raise OptionError(f"serial='lag' cannot go with {other}={level!r}; free one.")
            factors["serial"] = tuple(s for s in factors["serial"] if s != "lag")
    levels: dict[str, Any] = {}
    for name, choices in factors.items():
        if levels.get("serial") == "lag":
            choices = tuple(c for c in choices if c not in ("persistent", "waves"))
        levels[name] = choices[rng.integers(len(choices))]
    return levels


def _observed(rng: np.random.Generator, holes: str, n: int, periods: int) -> BoolArray:
    """The cells that are seen, on the calendar."""
    if holes == "waves":
        waves = np.r_[0, np.cumsum(np.resize([2, 3], periods - 1))]
        return np.tile(np.isin(np.arange(waves[-1] + 1), waves), (n, 1))
    if holes == "late-entry":
        entry = rng.integers(periods // 2 + 1, size=(n, 1)) * (rng.random((n, 1)) < 0.5)
        return np.arange(periods) >= entry
    return rng.random((n, periods)) >= (0.12 if holes == "cells" else 0)


def _loadings(rng: np.random.Generator, n: int) -> FloatArray:
    return rng.normal(1, 0.5, (n, 1)) * rng.uniform(0.3, 1)


def _regressor(rng: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    shocks = rng.standard_normal(shape)
    if rng.random() < 0.5:
        shocks += _loadings(rng, shape[0]) * rng.standard_normal(shape[1])
    return stationary(shocks, rng.uniform(0, 0.9))


def _errors(
    rng: np.random.Generator, levels: dict[str, Any], shape: tuple[int, int]
) -> tuple[FloatArray, FloatArray | float]:
    """The entities' own errors, and the common shock."""
    n, span = shape
    heavy = levels["tails"] == "t4"
    shocks = rng.standard_t(4, shape) / np.sqrt(2) if heavy else rng.standard_normal(shape)
    by_period = _period_scale(rng, levels["variance"], span - _BURN_IN)
    shocks *= by_period
    if levels["variance"] == "by-entity":
        shocks *= rng.lognormal(0, 0.5, (n, 1))
    if levels["serial"] == "ar":
        shocks = stationary(shocks, rng.uniform(0.3, 0.85))
    elif levels["serial"] == "ar-by-entity":
        rho = rng.uniform(0, 0.85, (n, 1))
        shocks = recurse(shocks * np.sqrt(1 - rho**2), rho)
    elif levels["serial"] == "ma":
        theta = rng.uniform(0.3, 0.8)
        shocks = arma(shocks, 0.0, theta) / np.sqrt(1 + theta**2)
    if levels["common"] == "none":
        return shocks, 0.0
    root = rng.uniform(0.5, 0.9) if levels["common"] == "persistent" else 0.0
    return shocks, _loadings(rng, n) * stationary(rng.standard_normal(span) * by_period, root)


def _period_scale(rng: np.random.Generator, variance: str, span: int) -> FloatArray:
    """The shocks' standard deviation in each period, the burn-in included."""
    time = np.arange(-_BURN_IN, span)
    if variance == "crisis":
        since = time - rng.integers(max(span - 2, 1))
        return np.where((since >= 0) & (since < 3), 3.0, 1.0)
    return np.where(time < span // 3, 2.5 if variance == "falling" else 1.0, 1.0)
