"""The one way from an estimator to its covariance, and the spellings of ``cov_type``."""

from collections.abc import Collection, Mapping
from typing import Any, Literal

from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.covariance.adjusted import ADJUSTED
from panelbreaks.core.covariance.auto import auto_errors
from panelbreaks.core.covariance.estimate import CovarianceEstimate
from panelbreaks.core.covariance.named import COV_TYPES, named_covariance
from panelbreaks.core.errors import OptionError, listing
from panelbreaks.core.options import squeeze
from panelbreaks.core.regression.regression import Regression

#: What statsmodels, linearmodels, pyfixest and Stata call our kinds, in lower case.
_SPELLINGS = {kind.lower(): kind for kind in COV_TYPES} | {
    "hc0": "HC",
    "hetero": "HC1",
    "robust": "HC1",
    "iid": "nonrobust",
    "unadjusted": "nonrobust",
    "clustered": "CRV1",
    "cluster-crv3": "CRV3",
    "cluster-jk": "CRV3",
    "nw": "HAC",
    "hac-panel": "HAC",
    "dk": "driscoll-kraay",
    "hac-groupsum": "driscoll-kraay",
}

#: The kinds, and their usual spellings in other packages, for type checkers.
CovType = Literal[
    "auto", "CRV1", "CRV3", "cluster", "cluster-time", "twoway", "HC", "HC0", "HC1", "HC2", "HC3",
    "HAC", "driscoll-kraay", "PCSE", "nonrobust", "nonparametric", "bootstrap", "hetero", "robust",
    "iid", "unadjusted", "clustered", "cluster-crv3", "cluster-jk", "NW", "hac-panel", "DK",
    "hac-groupsum",
]  # fmt: skip


def estimate_covariance(
    linear: Linear,
    cov_type: str = "auto",
    regression: Regression | None = None,
    *,
    lags: int = 0,
    df_resid: int | None = None,
    neighbours: bool = True,
) -> CovarianceEstimate:
    """The covariance of any linear estimator, with its degrees of freedom.

    A `CoefficientResults` calls this on its ``linear()``, so a new estimator only supplies that.
    The weights need not be those of least squares: "CRV3", "HC2" and "HC3" are then refused, and
    the other kinds hold as they are.

    Parameters
    ----------
    regression : Regression, optional
        The model, whose effects the kinds with small-sample corrections count or refit.
    lags : int
        Bartlett lags for "HAC" and "driscoll-kraay".
    df_resid : int, optional
        The divisor of "nonrobust"; by default the regression's.
    neighbours : bool
        Whether "auto" allows for shocks that only some entities share.
    """
    if cov_type == "auto":
        return auto_errors(linear, neighbours=neighbours).estimate
    if cov_type in ADJUSTED:
        assert regression is not None
        return ADJUSTED[cov_type](linear, regression)
    if df_resid is None:
        df_resid = regression.df_resid if regression else int(linear.mask.sum())
    return CovarianceEstimate(named_covariance(linear, cov_type, lags, df_resid))


def spelled_kind(cov_type: Any, clusters: Collection[str]) -> Any:
    """Our name for a ``cov_type`` in any usual spelling; anything else is returned as it is.

    pyfixest's ``{"CRV1": "state"}`` is read if it names the model's ``clusters``.
    """
    if isinstance(cov_type, Mapping) and len(cov_type) == 1:
        ((cov_type, asked),) = cov_type.items()
        ways = [way.strip() for way in str(asked).split("+")]
        if {squeeze(way) for way in ways} != {squeeze(way) for way in clusters}:
            raise OptionError(
                f"The model is clustered by {listing(clusters)}. Build it with "
                f"cluster={ways[0] if len(ways) == 1 else ways!r}, and pass cov_type={cov_type!r}."
            )
    return _SPELLINGS.get(cov_type.lower(), cov_type) if isinstance(cov_type, str) else cov_type
