"""Fisher-type tests (Maddala and Wu 1999; Choi 2001): the entities' ADF p-values, combined."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special, stats
from statsmodels.tsa import adfvalues

from panelbreaks.adf.ips import t_ratios
from panelbreaks.core.algebra.correction import Levels, Orders
from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.results.longrun import NamedLaw
from panelbreaks.distributions.chisquared import Chi2
from panelbreaks.distributions.exact import OneTail
from panelbreaks.distributions.normal import Normal


class Fisher:
    """The mean t ratio, and Choi's P, Z, L* and Pm, as a `Statistic`."""

    def __init__(self, orders: Orders, mask: BoolArray) -> None:
        self.orders, self.n_entities = orders, len(mask)

    @property
    def laws(self) -> list[NamedLaw]:
        """The published laws."""
        return [
            NamedLaw("P", Chi2(2 * self.n_entities), upper=True),
            NamedLaw("Z", Normal("lower")),
            NamedLaw("L*", OneTail(stats.t(5 * self.n_entities + 4), "lower")),
            NamedLaw("Pm", Normal("upper"), upper=True),
        ]

    def prepare(self, levels: Levels) -> Callable[[FloatArray], FloatArray]:
        """The map from outcomes (N, T, B) to t, and the probit and the logs of p and 1 - p."""
        measure = t_ratios(levels, self.orders)

        def terms(y: FloatArray) -> FloatArray:
            tvalues = measure(y)[0]
            probit = _probit(tvalues, self.orders.deterministic)
            return np.stack([tvalues, probit, special.log_ndtr(probit), special.log_ndtr(-probit)])

        return terms

    def combine(self, means: FloatArray) -> FloatArray:
        """The mean t ratio, -P, Z, L* and -Pm."""
        (mean_t, probit, log_p, log_rest), n = means, self.n_entities
        logit = (log_p - log_rest) * np.sqrt(3 * n * (5 * n + 4) / (5 * n + 2)) / np.pi
        return np.stack([mean_t, 2 * n * log_p, n**0.5 * probit, logit, n**0.5 * (log_p + 1)])


def _probit(tvalues: FloatArray, deterministic: int) -> FloatArray:
    """The normal quantile of the p-value of MacKinnon (1994), from statsmodels' coefficients.

    Its ``mackinnonp`` takes one value at a time, and gives 0 or 1 past the range that was fitted.
    Here the ends of that range stand in, so that one entity cannot make a sum infinite.
    """
    case = ("nc", "c", "ct")[deterministic]
    least, switch, most = (
        getattr(adfvalues, f"tau_{at}_{case}")[0] for at in ("min", "star", "max")
    )
    small, large = (getattr(adfvalues, f"tau_{case}_{size}p")[0] for size in ("small", "large"))
    tvalues = tvalues.clip(least, most)
    return np.where(tvalues <= switch, polyval(tvalues, small), polyval(tvalues, large))
