"""The sample that a Granger test can use, and cautions about it."""

import numpy as np

from panelbreaks.core.algebra.linalg import COLLINEAR, inverse_root
from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, counted, listing
from panelbreaks.core.records.notes import caution, note
from panelbreaks.granger.regressions import Histories, LagRegressions, complete_rows, untested_width
from panelbreaks.granger.statistic import LEAST_WALD_DF, halves

#: With fewer entities, a variance clustered by entity or a permutation of them says little.
_FEW_ENTITIES = 10


def long_enough(panel: Panel, series: Histories, lags: int, extra: int, *, pooled: bool) -> Panel:
    """The panel without the entities that are too short for these lags."""
    depth, width = lags + extra, untested_width(series, lags, extra)
    if pooled:
        least, masks, where = width + 1, list(halves(series.mask)), " in each half"
    else:
        least, masks, where = width + len(series.x) * lags + LEAST_WALD_DF, [series.mask], ""
    method = "jks" if pooled else "dumitrescu-hurlin"
    purpose = f"GrangerTest with method={method!r} and {counted(depth, 'lag')}"
    panel.require(purpose, entities=2, periods=len(masks) * (least + depth))
    short = np.any([complete_rows(mask, depth).sum(axis=1) < least for mask in masks], axis=0)
    rows = f"{least} periods{where} that end a run of {depth + 1} consecutive ones"
    if np.count_nonzero(~short) < 2:
        raise DataError(
            f"{purpose} needs at least 2 entities with {rows}; the sample has "
            f"{np.count_nonzero(~short)}. Use fewer lags or, if the periods are waves, number "
            "them 1, 2, 3, ..."
        )
    return panel.drop_entities(short, f"fewer than {rows}")


def _lacking(gram: FloatArray, raw: FloatArray, rounding: FloatArray) -> BoolArray:
    """Which lags (..., q), of size ``raw``, add at most ``rounding`` to the earlier ones."""
    left = divide(1.0, np.square(np.diagonal(inverse_root(gram), axis1=-2, axis2=-1)))
    return left <= np.maximum(COLLINEAR * raw, rounding)


def identified(
    panel: Panel, series: Histories, whole: LagRegressions, *, pooled: bool
) -> tuple[Panel, BoolArray]:
    """The panel without the entities that the method cannot use, and who has a Wald statistic."""
    moments, counts = whole.moments(series.x[..., None]), series.mask.sum(axis=1)
    names = np.repeat(panel.names, whole.lags)
    raw = np.repeat(np.square(series.x).sum(axis=2), whole.lags, axis=0).T
    rounding = np.repeat(panel.rounding_of(panel.names) * counts, whole.lags, axis=0).T
    # One lag less another has the rounding errors of both.
    rounding = rounding * whole.depth
    still = _lacking(moments.gram[:, 0], raw, rounding)
    lost = _lacking(moments.gram[:, 0].sum(axis=0), raw.sum(axis=0), rounding.sum(axis=0))
    if not pooled and np.count_nonzero(~still.any(axis=1)) < 2:
        lost = still.sum(axis=0) == still.sum(axis=0).max()
    if lost.any():
        raise DataError(
            f"The lags of {listing(dict.fromkeys(names[lost]))} are constant, or collinear with "
            "the other terms, in all or nearly all entities. Drop the term, or use fewer lags or "
            "averages."
        )
    floor = panel.rounding_of([panel.outcome])[0] * counts * (whole.depth + 1)
    floor = np.maximum(floor, COLLINEAR**2 * np.square(panel.y).sum(axis=1))
    left = moments.total if pooled else moments.ssr
    exact = left[:, 0] <= np.maximum(floor, COLLINEAR * moments.total[:, 0])
    unfit = exact if pooled else exact | still.any(axis=1)
    if np.count_nonzero(~unfit) < 2:
        raise DataError(
            f"{panel.outcome} is constant, or its regression fits exactly but for rounding, in "
            f"{exact.sum()} of {len(exact)} entities, so there is nothing to test. Check that it "
            "is not an identity or a trend, and differs between entities."
        )
    defined = ~still.any(axis=1) & (whole.df >= LEAST_WALD_DF) & (moments.ssr[:, 0] > floor)
    if exact.any():
        return panel.drop_entities(exact, "an outcome that is constant or fitted exactly"), defined
    reason = "a regressor whose lags are constant or collinear"
    return panel.drop_entities(unfit, reason), defined


def check_pooled(panel: Panel, sums: list[FloatArray], lags: int) -> None:
    """Raise unless the entities outnumber the slopes, and each half of the sample has them all."""
    q = len(panel.names) * lags
    panel.require(f"GrangerTest with method='jks' and {counted(q, 'slope')}", entities=q + 1)
    for gram in (sums[2][0], sums[4][0]):
        if (lost := _lacking(gram, np.diag(sums[0][0]), np.zeros(q))).any():
            raise DataError(
                f"The lags of {listing(dict.fromkeys(np.repeat(panel.names, lags)[lost]))} do not "
                "vary in one half of the sample, so the jackknife is undefined. Use "
                "method='dumitrescu-hurlin'."
            )


def cautions(panel: Panel, series: Histories, permuted: list[bool], *, pooled: bool) -> list[str]:
    """The notes of one fit; ``permuted`` is empty without a bootstrap."""
    notes, n = list[str](), panel.shape[0]
    if not permuted:
        notes.append(
            caution(
                "asymptotic-p-value",
                "Without the bootstrap, the p-value assumes stationary series and independent "
                "entities. In levels, or with common shocks, it is far too small.",
                against="rejection",
            )
        )
    if pooled:
        notes.append(
            note(
                "slope-errors-assume-independence",
                "The slopes' own standard errors assume stationary series and independent "
                "entities.",
            )
        )
    if n < _FEW_ENTITIES and (pooled or any(permuted)):
        notes.append(
            caution(
                "few-entities",
                f"The test relies on many entities; with {n} its p-value is rough.",
                count=n,
            )
        )
    changed, seen = np.diff(series.x) != 0, complete_rows(series.mask, 1)[:, 1:]
    for name, moved, dates in zip(panel.names, permuted, changed & seen, strict=False):
        if moved and (dates == dates.any(axis=0) & seen)[dates.any(axis=1)].all():
            notes.append(
                caution(
                    "common-adoption-dates",
                    f"{name} changes at the same dates in every entity, so dealing it out "
                    "to other entities says little, and the test may be unable to reject.",
                    term=name,
                )
            )
    return notes
