"""The "auto" covariance: the cluster jackknife, plus what shared shocks visibly add.

Given the common shocks, units are independent, so an estimate's error has two parts. The units' own
part is found by leaving each out in turn, or for one or two treated units from placebos. The part
due to the shocks is the largest of its estimates: from the scores' sums by period, from how far
time effects would move the slopes, from neighbours, and from clusters that cut across the units.
Each part comes with its degrees of freedom.

The algebra is in coordinates where the weights are orthonormal, so it commutes with any change of
units or recombination of the regressors.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from panelbreaks.core.algebra.clusters import clustered
from panelbreaks.core.algebra.effects import period_scores
from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.algebra.linalg import inverse_root, pooled_gram
from panelbreaks.core.arrays import CACHE_CELLS, BoolArray, FloatArray, IntArray, chunks, einsum
from panelbreaks.core.covariance.axes import larger, of_eigenvalues
from panelbreaks.core.covariance.estimate import CovarianceEstimate, UnitSquares
from panelbreaks.core.covariance.neighbours import with_neighbours
from panelbreaks.core.covariance.placebos import Placebos, placebos
from panelbreaks.core.covariance.shift import time_effects_shift

#: With fewer entities than this, and over twice as many periods, time has more to say than they.
FEWEST_CLUSTERS = 6
#: Below this leverage a unit needs no matrix of its own: that is over 500 degrees of freedom.
_LOW_LEVERAGE = 0.002
#: A result keeps the leverage of this many units for each slope, up to so many numbers in all.
_UNITS_KEPT, _NUMBERS_KEPT = 50, 2_000_000
#: More cosines than this would narrow an interval by under 1%.
_MOST_COSINES = 150
#: The sums by period count beyond this many of their standard errors under independence.
#: Calibrated on random designs and placebos, against the width under independent errors.
_NOISE_MARGIN = 1.5
#: Under feedback each period's scores have a mean, though those means sum to nothing. They add
#: up to this times N / T^3 to the variance of the sums. Calibrated on first-order autoregressions.
_FEEDBACK_PATTERN = 50.0

#: A term of the covariance, and that term over its degrees of freedom.
Term = tuple[FloatArray, FloatArray]


@dataclass(frozen=True)
class AutoErrors:
    """The covariance, and what it is made of.

    Attributes
    ----------
    estimate : CovarianceEstimate
    sampling : (p, p)
        Its matrix without the square of any bias that is left.
    own, regional : (p, p)
        The units' own part, and that with what neighbours add.
    changes : (units, p) or None
        How far each unit moves the estimate. None if there are too few to rest on them.
    placebos : Placebos or None
    """

    estimate: CovarianceEstimate
    sampling: FloatArray
    own: FloatArray
    regional: FloatArray
    changes: FloatArray | None = None
    placebos: Placebos | None = None


def auto_covariance(
    linear: Linear, *, by_period: bool = True, df: float = np.inf, neighbours: bool = False
) -> FloatArray:
    """A matrix that gives the 95% intervals of `auto_errors` under the t law on ``df`` degrees of
    freedom. For other levels and for joint tests, use `estimate_covariance`."""
    return auto_errors(linear, by_period=by_period, neighbours=neighbours).estimate.widened(df)


def auto_errors(linear: Linear, *, by_period: bool = True, neighbours: bool = False) -> AutoErrors:
    """The covariance of any linear estimator, with its degrees of freedom.

    ``by_period=False`` leaves out the part from the scores' sums by period. ``neighbours`` adds
    that of entities which are alike, unless the user's clusters hold the entities.
    """
    frame, units = _Frame(linear), linear.units
    bias = np.zeros(len(frame.root)) if linear.bias is None else linear.bias
    is_long = linear.mask.shape[1] > 2 * units.count and linear.own_resid is None
    if by_period and units.count < FEWEST_CLUSTERS and is_long:
        observed, noise = frame.period_part()
        cov = larger(frame.root @ pooled_gram(linear.scores) @ frame.root.T, observed)
        found = CovarianceEstimate(cov, noise=_over_df(cov, noise)).transformed(frame.back)
        whole, sampling = found.plus(np.outer(bias, bias)), found.matrix
        return AutoErrors(whole, sampling, own=sampling, regional=sampling)
    rare = placebos(linear)
    squares, changes = frame.jackknife(None if rare is None else rare.treated)
    own, noise = squares.matrix, np.zeros_like(squares.matrix)
    if rare is not None:
        treated = frame.root @ rare.matrix @ frame.root.T
        own, noise = own + treated, treated / rare.df
    terms, regional = _common_terms(frame, own, squares, by_period), own
    if neighbours and not units.are_clusters and units.count >= FEWEST_CLUSTERS:
        regional, its_noise = with_neighbours(linear, frame.root, own, frame.effective_units)
        terms.append((regional - own, its_noise))
    shared, shared_noise = (reduce(larger, each) for each in zip(*terms, strict=True))
    found = CovarianceEstimate(own + shared, squares, noise + shared_noise).transformed(frame.back)
    own, regional = (frame.back @ each @ frame.back.T for each in (own, regional))
    whole = found.plus(np.outer(bias, bias))
    return AutoErrors(whole, found.matrix, own, regional, changes @ frame.back.T, rare)


def _common_terms(
    frame: "_Frame", own: FloatArray, squares: UnitSquares, by_period: bool
) -> list[Term]:
    """Estimates of what common shocks, or clusters that cut across the units, add to ``own``."""
    linear, nothing = frame.linear, np.zeros_like(own)
    periods, p, terms = linear.mask.shape[1], len(own), [(nothing, nothing)]
    if by_period and periods > 2:
        observed, noise = frame.period_part()
        # With several slopes, chance makes `observed` large on some axis, and `own` small on some.
        margin = of_eigenvalues(
            noise, lambda v: np.sqrt(1 + _NOISE_MARGIN * np.sqrt(2 * p * v) + (p - 1) * v)
        )
        floor = (1 - squares.joint_law()[0]) * np.trace(own) / p
        expected = margin @ (own + floor * np.eye(p)) @ margin
        if linear.feedback:
            expected *= 1 + _FEEDBACK_PATTERN * linear.units.count / periods**3
        excess = larger(observed, expected) - expected
        terms = [(excess, _over_df(excess, noise))]
    if linear.omitted is not None:
        shift = time_effects_shift(linear, frame.root, frame.back, own)
        terms.append((np.outer(shift, shift), nothing))
    if linear.clusters is not None:
        terms += [frame.crossing_part(linear.clusters.ways[j]) for j in linear.clusters.crossing]
    return terms


def _over_df(term: FloatArray, noise: FloatArray) -> FloatArray:
    """A term over its degrees of freedom, which are at least two. ``noise`` is one over them."""
    root = of_eigenvalues(noise, lambda values: np.sqrt(values.clip(max=0.5)))
    return root @ term @ root


class _Frame:
    """A `Linear` in coordinates ``root @ params``, in which its weights are orthonormal."""

    def __init__(self, linear: Linear) -> None:
        self.linear = linear
        gram = pooled_gram(linear.weights)
        self.root = inverse_root(gram)
        self.back = gram @ self.root.T

    def crossing_part(self, codes: IntArray) -> Term:
        """What clusters that cut across the units add: the products of different units' scores."""
        scores, units = self.linear.scores, self.linear.units.codes
        between = clustered(scores, codes) - clustered(scores, codes, units[:, None])
        count = max(int(codes.max()) + 1, 2)  # a short regime may lie within one cluster
        term = of_eigenvalues(self.root @ between @ self.root.T, lambda v: v * count / (count - 1))
        return term, term / (count - 1)

    @cached_property
    def _shares(self) -> FloatArray:
        """Each unit's leverage, summed over the coefficients."""
        return self.linear.units.sums(einsum("pnt,pnt->n", self.linear.weights, self.linear.x))

    @property
    def effective_units(self) -> float:
        """How many units of equal leverage would have the same sum of squared leverages."""
        return min(len(self._shares), len(self.root) ** 2 / float(self._shares @ self._shares))

    def _scores(self) -> FloatArray:
        """Each unit's score (units, p), with what it gives to the shared effects restored."""
        linear, resid = self.linear, self.linear.resid
        effects = linear.effects
        if effects is not None and linear.own_resid is None and (effects.time or effects.factors):
            share = effects.own_share(linear.units.cluster_codes)
            resid = resid / np.sqrt(1 - share.clip(max=0.5))
        return linear.units.sums(einsum("pnt,nt->np", linear.weights, resid))

    def jackknife(self, treated: BoolArray | None) -> tuple[UnitSquares, FloatArray]:
        """The leave-one-unit-out covariance, and the changes (units, p) behind it.

        A unit adds nothing to the slopes for which it is ``treated`` (units, p).
        """
        linear, share, scores = self.linear, self._shares, self._scores()
        (n, p), root = scores.shape, self.root
        counted = np.ones((n, p), dtype=bool) if treated is None else ~treated
        scores = scores * counted @ root.T
        changes = scores / (1 - share.clip(max=0.5)[:, None] / p)
        heavy = np.flatnonzero(share > _LOW_LEVERAGE)
        for part in chunks(len(heavy), p * max(p, linear.mask.shape[1])):
            some = heavy[part]
            leverage = self._products(some, linear.x) * counted[some, :, None] * counted[some, None]
            # The ridge is for a unit that alone identifies a slope, where its score is zero.
            rest = (1 + 1e-9) * np.eye(p) - root @ leverage @ self.back
            changes[some] = np.linalg.solve(rest, scores[some, :, None])[..., 0]
        cov = changes.T @ changes * (n - 1) / n
        return UnitSquares(cov, *self._expected_squares(counted)), changes

    def _expected_squares(self, counted: BoolArray) -> tuple[FloatArray, FloatArray]:
        """`UnitSquares.expected` and its counts: ``h (1 - h)`` for a unit with the share h of the
        variance. The units of least leverage are taken together."""
        linear, root, share = self.linear, self.root, self._shares
        order = np.argsort(-share, kind="stable")
        kept, rest = np.split(order, [min(_UNITS_KEPT * len(root), _NUMBERS_KEPT // root.size)])
        if linear.own_resid is None:
            shares = root @ self._products(kept, linear.weights) @ root.T
        else:  # in a mean group it is the entities' slopes that vary alike, and not their errors
            shares = root @ self._products(kept, linear.x) @ self.back
            shares = (shares + shares.swapaxes(1, 2)) / 2
        expected, counts = shares - shares @ shares, np.ones(len(kept))
        if not counted.all():
            held = root @ (counted[kept, :, None] * self.back)
            expected = held @ expected @ held.swapaxes(1, 2)
        if share[rest].sum() > 1e-9:
            count = max(share[rest].sum() ** 2 / (share[rest] @ share[rest]), 1)
            left = np.eye(len(root)) - shares.sum(axis=0)
            expected = np.concatenate([expected, [left - left @ left / count]])
            counts = np.append(counts, count)
        return expected, counts

    def _products(self, some: IntArray, columns: FloatArray) -> FloatArray:
        """The products (units, p, p) of some units' weights and ``columns`` (p, N, T)."""
        weights, units, p = self.linear.weights, self.linear.units, len(columns)
        if not units.are_clusters:
            return weights[:, some].swapaxes(0, 1) @ columns[:, some].transpose(1, 2, 0)
        total, place = np.zeros((len(some), p, p)), np.full(units.count, -1)
        place[some] = np.arange(len(some))
        place = place[units.codes]
        members = np.flatnonzero(place >= 0)
        for part in chunks(len(members), p * max(p, columns.shape[2]), CACHE_CELLS):
            rows = members[part]
            products = weights[:, rows].swapaxes(0, 1) @ columns[:, rows].transpose(1, 2, 0)
            np.add.at(total, place[rows], products)
        return total

    def period_part(self) -> tuple[FloatArray, FloatArray]:
        """The long-run covariance of the sums by period, and one over its degrees of freedom.

        This is the equal-weighted cosine estimator (Lazarus, Lewis, Stock and Watson 2018), divided
        by the share of it that fitting the slopes leaves, which is small for a short regime.
        """
        linear = self.linear
        resid = linear.resid if linear.own_resid is None else linear.own_resid
        scores = period_scores(linear.weights, resid) @ self.root.T
        periods, p = scores.shape
        leverage = np.stack([period_scores(linear.weights, column) for column in linear.x], -1)
        leverage = self.root @ leverage @ self.back
        leverage = (leverage + leverage.swapaxes(1, 2)) / 2
        count = _cosine_count(scores)
        order = np.arange(1, np.ceil(count) + 1)
        shares = (count + 1 - order).clip(max=1) / count  # the last may count in part
        cosines = np.sqrt(2) * np.cos(np.pi * np.outer(order, np.arange(periods) + 0.5) / periods)
        waves, fitted = cosines @ scores, np.tensordot(cosines, leverage, 1)
        fitted = fitted @ fitted
        left = np.tensordot(shares @ np.square(cosines), leverage, 1)
        left -= np.tensordot(shares, fitted, 1)
        unbias = of_eigenvalues(left, lambda v: v.clip(0.2) ** -0.5)
        noise = (np.eye(p) + np.tensordot((1 - order / count).clip(0), fitted, 1)) / count
        return unbias @ (waves.T * shares @ waves) @ unbias, noise


def _cosine_count(scores: FloatArray) -> float:
    """As many cosines as keep an AR(1)'s mean spectrum within 8% of its value at zero.

    Near zero that spectrum is ``1 / (1 + rho w^2 / (1 - rho)^2)``, and cosine j is at
    ``w = pi j / T``. The autocorrelation is the scores' own, corrected for its bias.
    """
    periods = len(scores)
    rho = np.vdot(scores[1:], scores[:-1]) / max(float(np.vdot(scores, scores)), 1e-300)
    rho = np.clip(rho + (1 + 3 * rho) / periods, 0.1, 0.99)
    count = float(0.17 * periods * (1 - rho) / np.sqrt(rho))
    return min(max(count, 3), periods - 1, _MOST_COSINES)
