"""Each method of `cd_test`: its statistic and its null distribution."""

from dataclasses import dataclass, replace

import numpy as np

from panelbreaks.core.errors import LimitError
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.dependence import Pairs, PairSums
from panelbreaks.core.inference.pvalues import Law
from panelbreaks.core.records.notes import caution, note
from panelbreaks.dependence import robust, statistic
from panelbreaks.dependence.laws import NORMAL_DF, ChiSquared, NoEvidence, PairMoments
from panelbreaks.dependence.sources import Series
from panelbreaks.distributions.normal import Normal

#: Each method's statistic, as a summary names it.
NAMES = {
    "cd": "CD",
    "lm": "LM",
    "scaled-lm": "scaled LM",
    "corrected-lm": "corrected LM",
    "cdw": "CDw",
    "cdw+": "CDw+",
    "cd*": "CD*",
    "robust-lm": "robust LM",
}
#: Where pairs must be visited one by one, the default takes this many entities (about a second),
#: and a named method refuses more than the second number (a few minutes).
SOME_ENTITIES, MOST_ENTITIES = 4_000, 50_000
#: With this variance, the N(0, 1) test at 5% rejects 6.8% of true nulls.
TOLERATED_VARIANCE = 1.15
#: Scaled by its own pairs, CD has a p-value of at least that of N on one degree of freedom,
#: which from this N on is below 1e-9. Smaller samples take the variance from autocorrelations.
_ENOUGH_FOR_PAIRS = 40

LM_METHODS = ("lm", "scaled-lm", "corrected-lm")
WEIGHTED_METHODS = ("cdw", "cdw+")


@dataclass(frozen=True)
class DependenceStatistic:
    """A statistic and its law; ``sums`` are kept if they are those of the plain correlations."""

    method: str
    statistic: float
    law: Law
    sums: PairSums | None = None
    reason: str = ""
    notes: tuple[str, ...] = ()


def affordable(pairs: Pairs) -> Pairs:
    """All entities if their sums take linear time, else a fixed number of them."""
    return pairs if pairs.patterns is not None else pairs.some(SOME_ENTITIES)


def automatic(series: Series, engine: Engine) -> DependenceStatistic:
    """The robust LM test if the periods are centred; else CD, with the variance that it has."""
    if series.centred_by:
        reason = "chosen as the periods are centred, which biases CD"
        return replace(robust_lm(series, engine), reason=reason)
    every = Pairs(series.panel.y, series.panel.mask)
    pairs = affordable(every)
    sums = statistic.checked_sums(pairs)
    outcome = DependenceStatistic("cd", statistic.cd(sums), Normal("both"), sums)
    if pairs is not every:
        remark = note(
            "subsample",
            f"The entities have many patterns of periods, so CD is that of {len(pairs):,} of "
            "them. method='cd' takes every pair, in time of order N^2.",
        )
        outcome = replace(outcome, notes=(remark,))
    some = pairs.some(robust.MOST_ENTITIES)
    variance, df = statistic.variance_factor(some), NORMAL_DF
    if variance <= TOLERATED_VARIANCE:
        return outcome
    terms, count = statistic.pair_terms(some)
    if count >= _ENOUGH_FOR_PAIRS * (_ENOUGH_FOR_PAIRS - 1) / 2 and terms.any():
        moments = PairMoments.of(terms)
        variance, df = moments.squares / count, moments.degrees(moments.triangles)
    reason = f"with its variance estimated ({variance:.2f}, not 1) to allow for serial correlation"
    return replace(outcome, law=ChiSquared(df, 0.0, variance, "both"), reason=reason)


def robust_lm(series: Series, engine: Engine) -> DependenceStatistic:
    """The test of `robust`, standardised."""
    moments = robust.pair_sum(series, engine)
    if moments.squares == 0:
        return DependenceStatistic("robust-lm", 0.0, NoEvidence())
    found = DependenceStatistic("robust-lm", *moments.studentised())
    if not robust.has_small_groups(series):
        return found
    remark = caution(
        "small-groups-oversized",
        "The effects divide the entities into small groups. If the entities also differ much in "
        "variance and persistence, the test can reject up to twice as often as its level says.",
        against="rejection",
    )
    return replace(found, notes=(remark,))


def published(method: str, series: Series, engine: Engine, factors: int) -> DependenceStatistic:
    """A statistic as its paper defines it, with a caution where these data do not suit it."""
    pairs = Pairs(series.panel.y, series.panel.mask)
    if len(pairs) > MOST_ENTITIES and (method == "cdw+" or pairs.patterns is None):
        raise LimitError(
            f"method={method!r} visits every pair of these {len(pairs):,} entities; the limit is "
            f"{MOST_ENTITIES:,} entities. Use method='auto', or a subset."
        )
    if method == "cd*":
        value = statistic.cd_star(pairs, factors, lambda u: statistic.cd(statistic.checked_sums(u)))
        outcome = DependenceStatistic(
            method, value, Normal("both"), reason=f"less {factors} components"
        )
    elif method in LM_METHODS:
        outcome = _lm(method, pairs)
    else:
        signs = None
        if method != "cd":
            signs = statistic.random_signs(pairs, engine.stream(0), engine.reps)
        sums = statistic.checked_sums(pairs, signs)
        value = statistic.cd(sums)
        if method == "cdw+":
            value += statistic.large_correlations(pairs, 2 * np.sqrt(np.log(len(pairs))))
        outcome = DependenceStatistic(method, value, Normal("both"), sums)
    return replace(outcome, notes=_cautions(method, series, pairs))


def _lm(method: str, pairs: Pairs) -> DependenceStatistic:
    sums = statistic.checked_sums(pairs, squares=True)
    if method == "lm":
        return DependenceStatistic(
            method, sums.squared, ChiSquared(sums.count, sums.count, 2 * sums.count), sums
        )
    bias = statistic.lm_bias(pairs) if method == "corrected-lm" else 0.0
    return DependenceStatistic(method, statistic.scaled_lm(sums) - bias, Normal("both"), sums)


def _cautions(method: str, series: Series, pairs: Pairs) -> tuple[str, ...]:
    violations = []
    if series.centred_by and method == "cd":
        violations.append("Time effects and averages push CD below zero, even without dependence.")
    if series.centred_by and method in LM_METHODS:
        violations.append("Time effects and averages raise LM, even without dependence.")
    if method in ("lm", "scaled-lm") and (bias := statistic.lm_bias(pairs)) > 0.25:
        violations.append(f"With so many entities per period LM is {bias:.1f} s.d. too large.")
    variance = statistic.variance_factor(pairs.some(robust.MOST_ENTITIES))
    if variance > TOLERATED_VARIANCE:
        violations.append(
            "Serial correlation, changing variance or few periods make the correlations "
            f"{variance:.1f} times as variable as this test assumes."
        )
    if not violations:
        return ()
    remedy = "The p-value of method='auto' allows for that."
    return (caution("assumptions-violated", " ".join([*violations, remedy])),)
