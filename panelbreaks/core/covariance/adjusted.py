"""The named covariances with small-sample corrections, as other programs compute them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelbreaks.core.algebra.clusters import Clusters
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.algebra.linalg import inverse, pooled_gram
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, divide, einsum, is_nested
from panelbreaks.core.covariance.estimate import CovarianceEstimate
from panelbreaks.core.errors import DataError, LimitError, OptionError
from panelbreaks.core.regression.omission import is_exact, unit_influences
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.terms import Terms

#: Clusters times cells times columns, for a jackknife that has to fit each sample anew.
_MOST_REFITTED = 2e9
#: Cells times levels of the shared effects, for the leverage of each cell.
_MOST_FOR_LEVERAGE = 5e9
#: Pairs of entities times periods, for the panel-corrected errors of an unbalanced panel.
_MOST_PAIRS = 2e10


def cluster_ways(linear: Linear) -> list[IntArray]:
    """The codes (N, T) of each way of clustering: the user's, or else the entities."""
    if linear.clusters is not None:
        return list(linear.clusters.ways)
    return [np.broadcast_to(np.arange(len(linear.mask))[:, None], linear.mask.shape)]


def cluster_count(linear: Linear) -> int:
    """The number of clusters, in the way that has the fewest."""
    if linear.clusters is None:
        return int(linear.mask.any(axis=1).sum())
    return min(_levels(codes[linear.mask]) for codes in linear.clusters.ways)


def _levels(codes: IntArray) -> int:
    return int(np.count_nonzero(np.bincount(codes)))


def crv1_factor(linear: Linear, regression: Regression) -> float:
    """G / (G - 1) times (n - 1) / (n - K), as in reghdfe and fixest.

    K counts the coefficients, the entities' own trends and loadings, one constant, and the other
    levels of each effect that is not nested in the clusters.
    """
    terms, effects = regression.terms, linear.effects or regression.effects
    used = len(linear.weights) + len(terms.controls) + int(effects.entity_rank.sum())
    if terms.entity or terms.time or effects.factors:
        used += 1 + _effects_counted(linear, terms, effects.factors)
    count, nobs = cluster_count(linear), int(linear.mask.sum())
    if count < 2:
        raise DataError("Clustered errors need at least two clusters. Use cov_type='auto'.")
    return float(count / (count - 1) * (nobs - 1) / max(nobs - used, 1))


def _effects_counted(linear: Linear, terms: Terms, absorbed: Sequence[IntArray]) -> int:
    """The further levels of the effects that are not nested, less the entities' constants, which
    `Effects.entity_rank` has counted."""
    mask = linear.mask
    if linear.clusters is None and not absorbed and not terms.effects_break:  # spares a large panel
        return terms.time * (int(mask.any(axis=0).sum()) - 1) - terms.entity * cluster_count(linear)
    entities, periods = mask.nonzero()
    factors, used = [codes[mask] for codes in absorbed], 0
    if terms.time and not any(is_nested(codes, periods) for codes in factors):
        factors.append(periods)
    if terms.entity:
        factors.append(entities * terms.n_parts + terms.effects_break * terms.regime(periods))
        used -= _levels(factors[-1])
    ways = [codes[mask] for codes in cluster_ways(linear)]
    crossing = (codes for codes in factors if not any(is_nested(codes, way) for way in ways))
    return used + sum(_levels(codes) - 1 for codes in crossing)


def crv1(linear: Linear, regression: Regression) -> CovarianceEstimate:
    """The clustered covariance of Stata, with t on G - 1 degrees of freedom."""
    matrix = linear.clustered * crv1_factor(linear, regression)
    return CovarianceEstimate(matrix, fixed_df=cluster_count(linear) - 1)


def crv3(linear: Linear, regression: Regression) -> CovarianceEstimate:
    """The cluster jackknife of MacKinnon, Nielsen and Webb (2023), about the whole estimate."""
    require_least_squares(linear, "cov_type='CRV3'")
    units, count = linear.units, cluster_count(linear)
    if _holds_entities(linear.clusters) and is_exact(regression.effects, units.count):
        changes = unit_influences(linear, units.codes, units.count, regression.effects)[0]
    else:
        changes = _refitted_changes(linear, regression)
    return CovarianceEstimate(changes.T @ changes * (count - 1) / count, fixed_df=count - 1)


def _holds_entities(clusters: Clusters | None) -> bool:
    return clusters is None or not clusters.crossing


def _refitted_changes(linear: Linear, regression: Regression) -> FloatArray:
    """The estimate less that without each cluster (G, p), by fitting each sample."""
    (codes,) = cluster_ways(linear)
    levels = np.unique(codes[linear.mask])
    if len(levels) * linear.x.size > _MOST_REFITTED:
        raise LimitError(
            f"cov_type='CRV3' would refit this model {len(levels):,} times, which is past the "
            f"limit of {_MOST_REFITTED:.0e} numbers. With so many clusters use 'CRV1'."
        )
    changes = []
    for level in levels:
        rest = replace(regression, part=linear.mask & (codes != level))
        score = np.tensordot(rest.net_x, linear.resid, 2)
        changes.append(-inverse(pooled_gram(rest.net_x)) @ score)
    return np.array(changes)


def hc1(linear: Linear, regression: Regression) -> CovarianceEstimate:
    """White's covariance times n / (n - K), where K counts the effects too."""
    nobs = int(linear.mask.sum())
    df = nobs - regression.effects.rank - len(linear.weights)
    return CovarianceEstimate(pooled_gram(linear.scores) * nobs / df, fixed_df=df)


def hc2(linear: Linear, regression: Regression) -> CovarianceEstimate:
    """White's covariance, with each squared residual over one less its leverage."""
    return _leverage_corrected(linear, regression, "HC2", power=0.5)


def hc3(linear: Linear, regression: Regression) -> CovarianceEstimate:
    """White's covariance, with each residual over one less its leverage."""
    return _leverage_corrected(linear, regression, "HC3", power=1.0)


def _leverage_corrected(
    linear: Linear, regression: Regression, kind: str, power: float
) -> CovarianceEstimate:
    require_least_squares(linear, f"cov_type={kind!r}")
    left = 1 - einsum("pnt,pnt->nt", linear.weights, linear.x) - _leverage(regression.effects, kind)
    # A row that is fitted exactly has no residual, and adds nothing.
    resid = divide(linear.resid, np.where(left > 1e-9, left, 0.0) ** power)
    return CovarianceEstimate(pooled_gram(linear.weights * resid), fixed_df=regression.df_resid)


def _leverage(effects: Effects, kind: str) -> FloatArray:
    """The diagonal (N, T) of the projection on the effects."""
    leverage, dummies = np.square(effects.basis).sum(axis=1), effects.dummies
    if effects.controls is not None:
        leverage += einsum(
            "fnt,fnt->nt",
            effects.control_weights(),
            effects.changed(controls=None).remove_each(effects.controls),
        )
    if dummies is None:
        return leverage
    if leverage.size * dummies.size > _MOST_FOR_LEVERAGE:
        raise LimitError(
            f"cov_type={kind!r} needs each row's leverage on {dummies.size:,} effects, which is "
            f"past the limit of {_MOST_FOR_LEVERAGE:.0e} numbers. Use 'HC1'."
        )
    own = effects.entity_terms()
    for part in chunks(dummies.size, leverage.size):
        levels = 1.0 * (np.arange(dummies.size)[:, None] == np.arange(dummies.size)[part])
        columns = own.remove(dummies.spread(levels))
        # With A a generalised inverse of the Gram matrix G, D A D' = sum_j (D A e_j)(D e_j)'.
        solved = own.remove(dummies.spread(dummies.solve(levels)))
        leverage += einsum("ntl,ntl->nt", columns, solved)
    return leverage


def pcse(linear: Linear, regression: Regression) -> CovarianceEstimate:
    """The panel-corrected covariance of Beck and Katz (1995).

    Each pair of entities has one covariance, from the periods that both have.
    """
    weights, resid, (p, n, periods) = linear.weights, linear.resid, linear.weights.shape
    total = np.zeros((p, p))
    if linear.mask.all() and periods < n:
        return CovarianceEstimate(pooled_gram(resid.T @ weights) / periods)
    if n * n * periods > _MOST_PAIRS:
        raise LimitError(
            f"cov_type='PCSE' needs a covariance for each pair of the {n:,} entities, which is "
            "past its limit in an unbalanced panel. Use 'driscoll-kraay' or 'auto'."
        )
    present = 1.0 * linear.mask
    for part in chunks(n, max(n, p * periods)):
        between = divide(resid[part] @ resid.T, present[part] @ present.T)
        total += np.tensordot(weights[:, part], between @ weights, ((1, 2), (1, 2)))
    return CovarianceEstimate(total)


def is_least_squares(linear: Linear) -> bool:
    """Whether the weights are those of least squares on ``linear.x``, the shortest there are."""
    excess = np.vdot(pooled_gram(linear.weights), pooled_gram(linear.x)) - len(linear.x)
    sizes = einsum("pnt,pnt->p", linear.weights, linear.weights)
    return bool(abs(excess) <= 1e-9 * sizes @ einsum("pnt,pnt->p", linear.x, linear.x))


def require_least_squares(linear: Linear, what: str) -> None:
    """Raise unless the estimator is least squares, which ``what`` would refit."""
    if not is_least_squares(linear):
        raise OptionError(f"{what} applies only to least squares. Use cov_type='auto' or 'CRV1'.")


#: Each kind's function of a `Linear` and of the `Regression` that holds its effects.
ADJUSTED = {"CRV1": crv1, "CRV3": crv3, "HC1": hc1, "HC2": hc2, "HC3": hc3, "PCSE": pcse}
#: The kinds that refit the model, and so apply to least squares alone.
REFITTING = ("CRV3", "HC2", "HC3")
#: The kind that each approaches in a large sample.
UNADJUSTED = {
    **dict.fromkeys(["CRV1", "CRV3"], "cluster"),
    **dict.fromkeys(["HC1", "HC2", "HC3"], "HC"),
    "PCSE": "cluster-time",
}
