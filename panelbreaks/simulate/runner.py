"""Run any test over any generator."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.errors import OptionError, quietly
from panelbreaks.core.inference.bootstrap import Engine, Seed, check_replications


@dataclass(frozen=True)
class RejectionRate:
    """The share of draws that rejected, its Monte Carlo error, and what it came from."""

    rate: float
    standard_error: float
    alpha: float
    draws: int
    seed: int | np.random.SeedSequence
    pvalues: FloatArray = field(repr=False)

    def __float__(self) -> float:
        return self.rate

    def __str__(self) -> str:
        return (
            f"{self.rate:.1%} of {self.draws:,} draws reject at the {100 * self.alpha:g}% level "
            f"(Monte Carlo error {self.standard_error:.1%})"
        )


def formula_test(model: Any, formula: str | None = None, **settings: Any) -> Callable[..., Any]:
    """A test for `rejection_rate`: ``model`` on the generators' ``entity`` and ``time``.

    Parameters
    ----------
    model : class
        One of the test models, such as `PanelBreakTest`.
    formula : str, optional
        By default each data set's own, ``data.attrs["formula"]`` with its ``"options"``, as
        `random_design` gives.
    **settings
        Options of the constructor and of ``fit``, together.
    """
    for_fit = set(inspect.signature(model.fit).parameters)
    fit_options = {"progress": False} | {k: v for k, v in settings.items() if k in for_fit}
    model_options = {k: v for k, v in settings.items() if k not in for_fit}
    return partial(_fit, model, formula, model_options, fit_options)


def _fit(
    model: Any,
    formula: str | None,
    model_options: Any,
    fit_options: Any,
    data: Any,
    rng: Seed = None,
) -> Any:
    if not formula:
        attrs = getattr(data, "attrs", {})
        formula, model_options = attrs.get("formula"), attrs.get("options", {}) | model_options
    if formula is None:
        raise OptionError("formula_test needs a formula: this generator's data bring none.")
    keys = {"entity": "entity", "time": "time"} | model_options
    return model.from_formula(formula, data, **keys).fit(**{"rng": rng} | fit_options)


def monte_carlo(
    measure: Callable[..., Any],
    generator: Callable[..., Any],
    draws: int = 1000,
    *,
    rng: Seed = None,
    n_jobs: int | None = 1,
    progress: bool | str = "auto",
) -> list[Any]:
    """``measure`` of each of ``draws`` data sets; the arguments are those of `rejection_rate`.

    Examples
    --------
    >>> from panelbreaks.simulate import chen_huang
    >>> monte_carlo(len, chen_huang, draws=2, rng=0)
    [400, 400]
    """
    engine = Engine(check_replications("draws", draws), rng, n_jobs, progress)
    if not (callable(measure) and callable(generator)):
        raise OptionError("The test and the generator must be functions; see formula_test.")
    work = partial(_one_draw, measure, "rng" in _parameters(measure), generator, engine)
    return engine.map(work, range(draws), [1] * draws, "Simulation")


def _parameters(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # some builtins have no signature
        return []


def _one_draw(
    measure: Callable[..., Any], seeded: bool, generator: Any, engine: Engine, draw: int
) -> Any:
    data = generator(rng=engine.stream(draw, 0))
    with quietly():
        return measure(data, rng=engine.stream(draw, 1)) if seeded else measure(data)


def _pvalue(test: Callable[..., Any], data: Any, rng: Seed) -> float:
    result = test(data, rng=rng) if "rng" in _parameters(test) else test(data)
    pvalue = float(getattr(result, "pvalue", result))
    if not 0 <= pvalue <= 1:
        raise OptionError(f"The test must return a result or a p-value; it returned {pvalue}.")
    return pvalue


def rejection_rate(
    test: Callable[..., Any],
    generator: Callable[..., Any],
    draws: int = 1000,
    *,
    alpha: float = 0.05,
    rng: Seed = None,
    n_jobs: int | None = 1,
    progress: bool | str = "auto",
) -> RejectionRate:
    """How often a test rejects on simulated data: its size under a null, else its power.

    Parameters
    ----------
    test : callable
        ``test(data)`` returns a result or a p-value. If it has an ``rng`` parameter it gets a
        Generator, and the whole run is repeatable. `formula_test` builds one.
    generator : callable
        ``generator(rng=...)`` returns a data set; fix its options with ``functools.partial``.
    draws : int
    alpha : float
        The level; a draw rejects if its p-value is at most this.
    rng : int, SeedSequence or Generator, optional
    n_jobs : int
        joblib workers. The result does not depend on it, nor on the backend.
    progress : bool or "auto"

    Returns
    -------
    RejectionRate

    Examples
    --------
    >>> from functools import partial
    >>> import panelbreaks as pb
    >>> test = formula_test(pb.PanelBreakTest, "y ~ x1 + x2", reps=99)
    >>> design = partial(pb.simulate.regression_panel, 20, 30, breaks={0.5: 1.0})
    >>> print(rejection_rate(test, design, draws=20, rng=0))
    100.0% of 20 draws reject at the 5% level (Monte Carlo error 0.0%)
    """
    alpha = options.number("alpha", alpha, 0, 1)
    seed = Engine(1, rng, n_jobs, progress).seed
    measure = partial(_pvalue, test) if callable(test) else test
    pvalues = np.array(
        monte_carlo(measure, generator, draws, rng=seed, n_jobs=n_jobs, progress=progress)
    )
    rate = float(np.mean(pvalues <= alpha))
    return RejectionRate(
        rate, float(np.sqrt(rate * (1 - rate) / draws)), alpha, draws, seed, pvalues
    )
