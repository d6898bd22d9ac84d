"""The options and steps of `SmoothChangeTest`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray, transposed
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.errors import LimitError
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.serial import Plan
from panelbreaks.core.regression.specification import Specification
from panelbreaks.smooth import checks
from panelbreaks.smooth.bootstrap import SCHEMES, DistanceResampler
from panelbreaks.smooth.inference import Standardised, estimates
from panelbreaks.smooth.results import SmoothChangeResults
from panelbreaks.smooth.statistic import BandwidthSearch
from panelbreaks.smooth.windows import FEWEST_PERIODS, KERNELS, Kernel, Windows

_MOST_PERIODS = 5000


class SmoothChangeTest(RegressionModel):
    """Test whether the coefficients drift over time (Chen and Huang), and estimate their paths.

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}

    Notes
    -----
    The model has entity effects that sum to zero and a common intercept. The test compares
    local linear estimates with constant ones, so it finds abrupt breaks too.

    References
    ----------
    Chen, B. and Huang, L. Nonparametric testing for smooth structural changes in panel data
    models.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> data = pb.simulate.chen_huang(30, 30, change="smooth", rng=0)
    >>> model = pb.SmoothChangeTest.from_formula("y ~ x1", data, entity="entity", time="time")
    >>> res = model.fit(rng=0)
    >>> res.pvalue < 0.05, res.params_by_period.columns.tolist()
    (True, ['Intercept', 'x1'])
    """

    _allowed_effects = ("entity",)

    def __init__(
        self, endog: Any, exog: Any, *, entity: Any = None, time: Any = None, missing: str = "drop"
    ) -> None:
        panel = self._specify(endog, exog, entity, time, missing, Specification())
        self._require_regressors(panel)
        panel.require("SmoothChangeTest", entities=2, periods=FEWEST_PERIODS + 2)
        panel = self._trimmed(panel, 2, "SmoothChangeTest")
        panel.require("SmoothChangeTest", entities=2, periods=FEWEST_PERIODS + 2)
        if panel.shape[1] > _MOST_PERIODS:
            raise LimitError(
                f"SmoothChangeTest is limited to {_MOST_PERIODS:,} periods; the sample has "
                f"{panel.shape[1]:,}. Aggregate over time."
            )
        self._attach(panel)

    def fit(
        self,
        test: str = "all",
        *,
        kernel: str = "uniform",
        bandwidth: float | str | None = None,
        bootstrap: str | None = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | str = "auto",
    ) -> SmoothChangeResults:
        """Run the test.

        Parameters
        ----------
        test : {"all", "slopes"}
            The paper's H, for the intercept and the slopes, or its H1, for the slopes alone
            beside a smooth common trend.
        kernel : {"uniform", "epanechnikov", "quartic"}
        bandwidth : float or "cv", optional
            Half the window, as a share of the sample; by default ``(N T) ** -0.2``. With "cv",
            the sample and each bootstrap replication choose it by cross-validation.
        bootstrap : {"auto", "panel-sieve", "entity", "iid", "period", "wild", "sieve", None}
            "iid" is the paper's. "auto" is "entity" below 12 periods, else "panel-sieve".
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        SmoothChangeResults
        """
        panel, engine = self._panel, Engine(reps, rng, n_jobs, progress)
        options.choice("test", test, ["all", "slopes"])
        shape = KERNELS[options.choice("kernel", kernel, list(KERNELS))]
        plan = Plan.of(panel, options.choice("bootstrap", bootstrap, SCHEMES))
        bandwidths, notes = checks.bandwidths(panel, bandwidth, shape)

        regression = self._regression()
        regression.check_regressors()
        data = Standardised.of(panel)
        rebuild = self._search(bandwidths, shape, data.origin if test == "slopes" else None)
        search = rebuild(data.x)
        null_resid = search.null_resid(transposed(panel.y)[None, ..., None])
        regression.check_residuals(null_resid)

        chosen = search.tests[search.choose(null_resid).item()]
        blank, gaps = checks.unidentified(panel, chosen)
        fit = chosen(null_resid)
        found = estimates(panel, data, search, chosen, null_resid, fit)
        found.paths[:, 1:][blank] = found.path_errors[:, 1:][blank] = np.nan
        regression.check_residuals(found.resid)

        resampler = DistanceResampler(
            plan, engine, regression, search, rebuild, data.scale, fit, found
        )
        return SmoothChangeResults(
            self,
            fit.statistic.item(),
            resampler.run(),
            notes + gaps + resampler.notes(),
            found,
            test=test,
            kernel=kernel,
            bandwidth=chosen.windows.bandwidth,
        )

    def _search(
        self, bandwidths: list[float], kernel: Kernel, origin: FloatArray | None
    ) -> Callable[[FloatArray], BandwidthSearch]:
        """The test as a function of the regressors, which a dynamic bootstrap redraws."""
        make = partial(Windows, transposed(self._panel.mask), self._panel.positions)
        return partial(
            BandwidthSearch,
            windows=[make(h, kernel) for h in bandwidths],
            left_out=[make(h, kernel, leave_out=True) for h in bandwidths if bandwidths[1:]],
            origin=origin,
        )
