"""The lag orders: as given, or chosen by an information criterion."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from panelbreaks.ardl.history import Orders, differences
from panelbreaks.core import options
from panelbreaks.core.algebra.linalg import quadratic
from panelbreaks.core.arrays import einsum
from panelbreaks.core.errors import OptionError, listing
from panelbreaks.core.regression.regression import Regression

MOST_CHOSEN_LAGS = 4
#: The criterion's penalty is finite only with this many periods beyond the coefficients.
SPARE_PERIODS = 3


def read_orders(lags: Any, variables: list[str]) -> Orders:
    """The orders of the outcome and the regressors that the option ``lags`` states."""
    if isinstance(lags, Mapping):
        given = [1] * len(variables)
        for term, order in lags.items():
            for j in options.find_terms("lags", [term], variables):
                given[j] = order
    elif isinstance(lags, Iterable) and not isinstance(lags, str):
        given = list(lags)
        if len(given) != len(variables):
            raise OptionError(
                f"lags needs one order for each of {listing(variables, 12)}; got {len(given)}."
            )
    else:
        name = "lags (an int, one for each variable, or 'auto')"
        given = [options.whole_number(name, lags, 1)] * len(variables)
    return tuple(
        options.whole_number(f"The order of {name} in lags", order, 0 if j else 1)
        for j, (name, order) in enumerate(zip(variables, given, strict=True))
    )


def choose_orders(regression: Regression, most: Orders) -> Orders:
    """The orders, from 1 to ``most``, with the least sum of the entities' corrected AIC.

    ``regression`` has the columns of ``most``, so that all candidates share a sample. Each
    entity has its own coefficients. One order changes at a time, until no change helps.
    """
    counts = regression.mask.sum(axis=1)
    fits, own = regression.entity_fits(), regression.effects.entity_rank
    change = fits.outcome(regression.y)
    cross, total = einsum("npt,nt->np", fits.x, change), einsum("nt,nt->n", change, change)
    place = {term: len(most) + j for j, term in enumerate(differences(most))}
    short_only = range(len(most) + len(place), len(regression.x))

    def unexplained(columns: list[int]) -> Any:
        return total - quadratic(fits.gram[:, columns][:, :, columns], cross[:, columns])

    usable = counts >= own + len(fits.x[0]) + SPARE_PERIODS
    usable &= unexplained(list(range(len(fits.x[0])))) > 1e-12 * total

    def criterion(orders: Orders) -> float:
        columns = [*range(len(most)), *(place[term] for term in differences(orders)), *short_only]
        periods, used = counts[usable], own[usable] + len(columns)
        penalty = periods * (periods + used) / (periods - used - 2)
        return float(periods @ np.log(unexplained(columns)[usable] / total[usable]) + penalty.sum())

    best: Orders = (1,) * len(most)
    while True:
        neighbours = [
            (*best[:j], order, *best[j + 1 :])
            for j, largest in enumerate(most)
            for order in range(1, largest + 1)
            if order != best[j]
        ]
        found = min([best, *neighbours], key=criterion)
        if found == best:
            return best
        best = found
