"""The weights, regions, trends and clusters that random designs and placebos can have."""

from typing import Any

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.errors import OptionError

#: The first level of each factor is its absence.
FACTORS: dict[str, tuple[Any, ...]] = {
    "weights": ("none", "lognormal", "varying", "precision"),
    "regions": (0, 4),
    "trends": (0, 1, 2),
    "clusters": (0, 10, 20, 50),
}


def draw_levels(rng: np.random.Generator, given: dict[str, Any], n: int) -> dict[str, Any]:
    """The levels of the factors that are ``given``, each drawn where it is "random"."""
    levels = {}
    for name, level in given.items():
        grouping = name in ("regions", "clusters")
        if isinstance(level, str) and level == "random":
            choices = [each for each in FACTORS[name] if not grouping or 2 * each <= n]
            level = choices[rng.integers(len(choices))]
        elif name == "weights":
            options.choice(name, level, [*FACTORS[name], "random"])
        elif options.whole_number(f"{name}, if not 'random',", level) > n / 2 and grouping:
            raise OptionError(f"{name}={level} needs {2 * level} entities; there are {n}.")
        levels[name] = level
    return levels


def unequal_groups(rng: np.random.Generator, n: int, count: int, least: int) -> IntArray:
    """Runs of ``n`` entities in ``count`` groups of at least ``least``, with lognormal sizes."""
    shares = rng.lognormal(0, 0.8, count)
    sizes = least + rng.multinomial(n - least * count, shares / shares.sum())
    return np.repeat(np.arange(count), sizes)


def lognormal_weights(rng: np.random.Generator, shape: tuple[int, ...], kind: str) -> FloatArray:
    """Weights (N, T) that differ by entity as populations do and, if "varying", by period too."""
    logs = rng.standard_normal((shape[0], 1)) + np.zeros(shape)
    return np.exp(logs + 0.5 * rng.standard_normal(shape) if kind == "varying" else logs)


def model_options(levels: dict[str, Any]) -> dict[str, Any]:
    """The keywords with which a model allows for these levels."""
    keywords = {
        "weights": "weight" if levels.get("weights", "none") != "none" else None,
        "absorb": "region^time" if levels.get("regions") else None,
        "entity_trends": levels.get("trends"),
        "cluster": "cluster" if levels.get("clusters") else None,
    }
    return {name: value for name, value in keywords.items() if value}
