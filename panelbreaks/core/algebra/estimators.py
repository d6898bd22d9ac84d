"""Pooled, mean-group and jackknife slopes, each as weights on the outcome.

Every estimator here is linear: ``params = sum_it weights_it y_it``. Its covariances follow from
the weights alone, so they are written once, in `core.covariance.named`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from panelbreaks.core.algebra.clusters import Clusters, Units
from panelbreaks.core.algebra.effects import Effects, absorbed
from panelbreaks.core.algebra.linalg import COLLINEAR, inverse, inverse_root, pooled_gram
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide, einsum


def identified(gram: FloatArray, solved: FloatArray) -> BoolArray:
    """Which coefficients (..., p) a Gram matrix, with generalised inverse ``solved``, pins down.

    Of two collinear columns neither has a coefficient of its own, though `inverse` keeps one.
    """
    found = einsum("...jj->...j", solved) > 0
    singular = ~found.all(axis=-1)
    if singular.any():
        scale = np.sqrt(einsum("...jj->...j", gram[singular]))
        mixing = solved[singular] @ gram[singular] * divide(scale[..., None], scale[..., None, :])
        found[singular] &= ~((np.abs(mixing) > 1e-5) & ~found[singular][..., None, :]).any(axis=-1)
    return found


def rounded_slopes(bread: FloatArray, noise: FloatArray) -> BoolArray:
    """Which slopes (N, p) rest on no more than rounding, given the inverse Gram matrices.

    Row j of ``bread`` combines the columns into what is left of column j, over its sum of squares.
    """
    left = einsum("npp->np", bread)
    return (einsum("npq,qn->np", np.square(bread), noise) >= left) & (left > 0)


def pooled_weights(net: FloatArray) -> FloatArray:
    """The weights (p, N, T) of least squares on columns that are net of the effects."""
    return np.tensordot(inverse(pooled_gram(net)), net, 1)


def half_masks(mask: BoolArray, edges: Sequence[int]) -> tuple[BoolArray, BoolArray]:
    """Each entity's earlier and later observations, within each span between ``edges``."""
    first = np.zeros_like(mask)
    for start, stop in pairwise(edges):
        seen = mask[:, start:stop].cumsum(axis=1)
        first[:, start:stop] = 2 * seen <= seen[:, -1:]
    return mask & first, mask & ~first


def jackknifed(whole: FloatArray, first: FloatArray, second: FloatArray) -> FloatArray:
    """The half-panel jackknife (Dhaene and Jochmans 2015), which cancels a bias of order 1/T."""
    return 2 * whole - (first + second) / 2


def pooled_jackknife(
    net: FloatArray, x: FloatArray, halves: Sequence[Effects]
) -> tuple[FloatArray, BoolArray, bool]:
    """The jackknife's weights, the slopes that it identifies, and whether the halves share them.

    A term such as a policy dummy may vary in one half only. The halves then keep their own
    effects, which is what doubles the bias, but are fitted with common slopes.
    """
    parts = [effects.remove_each(x * effects.mask) for effects in halves]
    for part in parts:
        part[absorbed(x, part)] = 0.0
    grams = np.array([pooled_gram(part) for part in parts])
    shared = not identified(grams, inverse(grams)).all()
    if shared:
        grams[:] = grams.mean(axis=0)
    solved = inverse(grams)
    weights = [np.tensordot(each, part, 1) for each, part in zip(solved, parts, strict=True)]
    known = np.logical_and(*identified(grams, solved))
    return jackknifed(pooled_weights(net), *weights), known, shared


class EntityFits:
    """Each entity's own regression on ``x`` (p, N, T), jointly with the ``effects``.

    ``noise`` (p, N) is the sum of squares that rounding alone could give each entity's columns.

    Attributes
    ----------
    x, weights : (N, p, T)
        The regressors net of the entity's own terms, and what turns its outcome into its slopes.
    identified : (N, p)
    """

    def __init__(self, effects: Effects, x: FloatArray, noise: FloatArray | None = None) -> None:
        self.effects, self._whole = effects.entity_terms(), effects
        net = self.effects.remove_each(x)
        least = COLLINEAR**2 * einsum("pnt,pnt->pn", x, x) + (0.0 if noise is None else noise)
        net[einsum("pnt,pnt->pn", net, net) <= least] = 0.0
        self.x = net.swapaxes(0, 1)
        self.gram = self.x @ self.x.swapaxes(1, 2)
        self._root = inverse_root(self.gram)
        self.bread = self._root.swapaxes(1, 2) @ self._root
        self.identified = identified(self.gram, self.bread)
        if noise is not None:
            self.identified &= ~rounded_slopes(self.bread, noise)
        self.weights = np.matmul(self.bread, self.x, out=np.empty_like(net).swapaxes(0, 1))

    @property
    def ranks(self) -> IntArray:
        """How many coefficients each entity uses up."""
        return self.effects.entity_rank + (einsum("npp->np", self.bread) > 0).sum(axis=1)

    @property
    def basis(self) -> FloatArray:
        """An orthonormal basis (N, p, T) of each entity's net regressors."""
        return self._root @ self.x

    @cached_property
    def joint(self) -> Effects:
        """The residual maker of the entities' own terms and regressors, and of the shared terms."""
        (n, own, periods), p = self.effects.basis.shape, self.x.shape[1]
        basis = np.empty((n, own + p, periods))
        basis[:, :own] = self.effects.basis
        np.matmul(self._root, self.x, out=basis[:, own:])
        return self._whole.changed(basis=basis)

    def outcome(self, y: FloatArray) -> FloatArray:
        """``y`` net of the entities' own terms and of the shared ones."""
        return self.effects.remove(self.joint.without_shared(y) if self._whole.shared else y)

    def slopes(self, outcome: FloatArray) -> FloatArray:
        """The slopes (N, p) of a net `outcome`; those not `identified` are arbitrary."""
        return einsum("npt,nt->np", self.weights, outcome)

    def resid(self, outcome: FloatArray, slopes: FloatArray) -> FloatArray:
        """Residuals (N, T) at each entity's ``slopes``."""
        return outcome - einsum("npt,np->nt", self.x, slopes)

    def confounded(self, shares: FloatArray) -> BoolArray:
        """Which means of slopes (p,) the shared terms can mimic."""
        if not self._whole.shared:
            return np.zeros(shares.shape[1], dtype=bool)
        weights, dummies = self.mean_weights(shares), self._whole.dummies
        moved = np.zeros(len(weights))
        if dummies is not None:
            moved += np.abs(dummies.sums(np.moveaxis(weights, 0, 2))).sum(axis=0)
        for control in self.net_controls:
            moved += divide(np.abs(np.tensordot(weights, control, 2)), np.abs(control).max())
        return moved > 1e-7 * einsum(
            "npt,nt,np->p", np.abs(self.weights), self.effects.scale, shares
        )

    def mimicked(self) -> BoolArray:
        """Which entities' slopes (N, p) the shared terms can mimic.

        An outcome that is made of shared terms alone leaves every other slope at zero.
        """
        dummies, controls = self._whole.dummies, self._whole.controls
        # Any fixed numbers without a pattern will do: the answer does not depend on them.
        rng, made = np.random.default_rng(0), np.zeros(self.effects.mask.shape)
        if dummies is not None:
            made += dummies.spread(rng.standard_normal((dummies.size, 1)))[..., 0]
        for control in () if controls is None else controls:
            made += rng.standard_normal() * divide(control, np.abs(control).max())
        size = einsum("npt,nt->np", np.abs(self.weights), self.effects.scale)
        return np.abs(self.slopes(self.outcome(made))) > 1e-6 * size

    @cached_property
    def net_controls(self) -> FloatArray:
        """The columns (f, N, T) with one slope for all, net of the entities' own terms."""
        controls = self._whole.controls
        if controls is None:
            return np.zeros((0, *self.effects.mask.shape))
        return self.effects.remove_each(controls)

    @cached_property
    def control_weights(self) -> FloatArray:
        """What turns an outcome into the controls' slopes, (f, N, T)."""
        return self.net_controls if self._whole.controls is None else self.joint.control_weights()

    @property
    def identified_controls(self) -> BoolArray:
        """Which controls (f,) keep some variation beside all the other terms."""
        net = self.net_controls
        mixing = np.tensordot(self.control_weights, net, ((1, 2), (1, 2))) - np.eye(len(net))
        size = np.sqrt(einsum("fnt,fnt->f", net, net))
        return (np.abs(mixing * divide(size[:, None], size)) < 1e-5).all(axis=1) & (size > 0)

    def mean_weights(self, shares: FloatArray) -> FloatArray:
        """The weights (p, N, T) of the entities' slopes averaged with ``shares`` (N, p)."""
        weights = self.weights.swapaxes(0, 1) * shares.T[..., None]
        # Every entity, a control too, counts through the shared effects.
        return weights - self.joint.lever(weights) if self._whole.shared else weights


class InstrumentedFits(EntityFits):
    """Each entity's own 2SLS, with the excluded instruments ``z`` for the ``endogenous`` columns.

    ``x`` then holds the fitted values of the entity's own first stage, and ``first_resid``
    (p, N, T) its residuals.
    """

    def __init__(
        self,
        effects: Effects,
        x: FloatArray,
        noise: FloatArray,
        endogenous: BoolArray,
        z: FloatArray,
    ) -> None:
        first_stage = EntityFits(effects, np.concatenate([x[~endogenous], z])).joint
        self.first_resid = np.zeros(x.shape)
        self.first_resid[endogenous] = first_stage.remove_each(x[endogenous])
        super().__init__(effects, x - self.first_resid, noise)

    def resid(self, outcome: FloatArray, slopes: FloatArray) -> FloatArray:
        return super().resid(outcome, slopes) - einsum("pnt,np->nt", self.first_resid, slopes)


@dataclass(frozen=True)
class MeanGroup:
    """The mean of the entities' slopes (Pesaran and Smith 1995), each over those that have it.

    ``fits`` holds the whole sample's regressions and then, for the jackknife, each half's.
    ``sizes`` (N,) weight the entities in the mean, and the slopes ``left_out`` (N, p) do not enter
    it. The effects' controls have one slope for all, which follows the others in every result.
    """

    fits: Sequence[EntityFits]
    y: FloatArray
    sizes: FloatArray | None = None
    left_out: BoolArray | None = None

    @cached_property
    def counted(self) -> BoolArray:
        """Which entity's slopes (N, p) enter the mean."""
        counted = np.all([fit.identified for fit in self.fits], axis=0)
        return counted if self.left_out is None else counted & ~self.left_out

    def without_mimicked(self) -> "MeanGroup":
        """The mean over the entities whose slopes can be told from the shared terms."""
        return replace(self, left_out=np.any([fit.mimicked() for fit in self.fits], axis=0))

    @cached_property
    def shares(self) -> FloatArray:
        """Each entity's share (N, p) in each mean."""
        sizes = self.counted * (1.0 if self.sizes is None else self.sizes[:, None])
        return divide(sizes, sizes.sum(axis=0))

    @cached_property
    def _outcomes(self) -> list[FloatArray]:
        return [fit.outcome(self.y * fit.effects.mask) for fit in self.fits]

    @cached_property
    def _slopes(self) -> list[FloatArray]:
        return [fit.slopes(y) for fit, y in zip(self.fits, self._outcomes, strict=True)]

    @property
    def slopes_by_fit(self) -> FloatArray:
        """The slopes (fits, N, p + f) in each sample; NaN where they are not counted."""
        own = np.where(self.counted, self._slopes, np.nan)
        common = np.tensordot(self._control_weights, self.y, 2)[:, None]
        return np.concatenate([own, common.repeat(len(self.y), axis=1)], axis=2)

    @property
    def means_by_fit(self) -> FloatArray:
        """The estimates (fits, p + f) in each sample."""
        means = (np.array(self._slopes) * self.shares).sum(axis=1)
        return np.c_[means, np.tensordot(self._control_weights, self.y, 2)]

    @cached_property
    def controls_in_every_fit(self) -> BoolArray:
        """Which controls (f,) every sample identifies. The jackknife corrects only those."""
        return np.all([fit.identified_controls for fit in self.fits], axis=0)

    @cached_property
    def _control_weights(self) -> FloatArray:
        weights = np.array([fit.control_weights for fit in self.fits])
        return np.where(self.controls_in_every_fit[:, None, None], weights, weights[0])

    @property
    def confounded(self) -> BoolArray:
        """Which means (p,) cannot be told from the shared effects."""
        return np.any([fit.confounded(self.shares) for fit in self.fits], axis=0)

    @cached_property
    def resid(self) -> FloatArray:
        """The residuals (N, T) of the entities' own regressions on the whole sample."""
        return self.fits[0].resid(self._outcomes[0], self._slopes[0])

    def linear(self, params: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The weights, the net regressors, and the residuals at the mean slopes ``params``."""
        whole = self.fits[0]
        slopes = np.where(self.counted, params[: self.counted.shape[1]], self._slopes[0])
        weights, x = over_fits([fit.mean_weights(self.shares) for fit in self.fits]), whole.x
        x = x.swapaxes(0, 1)
        if len(whole.net_controls):
            weights = np.concatenate([weights, over_fits(self._control_weights)])
            x = np.concatenate([x, whole.net_controls])
        return weights, x, whole.resid(self._outcomes[0], slopes)


def over_fits(values: Sequence[FloatArray] | FloatArray) -> FloatArray:
    """One sample's value, or the jackknife of the whole sample's and the two halves'."""
    return values[0] if len(values) == 1 else jackknifed(*values)


@dataclass(frozen=True)
class Linear:
    """An estimate whose error is ``sum_it weights_it u_it``.

    Attributes
    ----------
    weights, x : (p, N, T)
        ``x`` holds the regressors, net of the effects; ``sum_it weights_it x_it'`` is I.
    resid : (N, T)
    omitted : residual maker or None
        The model's effects together with time effects, if it has neither those nor averages.
        For a mean group it removes the entities' own slopes too.
    own_resid : (N, T) or None
        For a mean group, the residuals at each entity's own slopes; ``resid`` is at their mean.
    bias : (p,) or None
        The likely size of a bias that the estimator leaves, for "auto" to allow for.
    lost_controls : bool
        Whether the sample has lost entities, such as those that never adopt a law.
    clusters : Clusters or None
        The units that the user takes to be independent, if they are not the entities.
    controls : places
        The coefficients of a mean group that are the controls of ``omitted``.
    feedback : bool
        Whether the regressors are taken to answer to earlier errors, as a lagged outcome does.
    effects : residual maker or None
        The model's own, of which ``resid`` is net.
    raw_x : (p, N, T) or None
        The regressors with the effects still in, which show the units that a policy treats.
    """

    weights: FloatArray
    x: FloatArray
    resid: FloatArray
    mask: BoolArray
    omitted: Effects | None = None
    own_resid: FloatArray | None = None
    bias: FloatArray | None = None
    lost_controls: bool = False
    clusters: Clusters | None = None
    controls: Sequence[int] = ()
    feedback: bool = False
    effects: Effects | None = None
    raw_x: FloatArray | None = None

    @property
    def units(self) -> Units:
        """The independent units."""
        return Units.of(len(self.mask), self.clusters)

    @property
    def scores(self) -> FloatArray:
        """Each cell's part (p, N, T) in the estimate's error."""
        return self.weights * self.resid

    @cached_property
    def clustered(self) -> FloatArray:
        """The covariance clustered by the user's clusters, or else by entity."""
        if self.clusters is not None and self.clusters.crossing:
            return self.clusters.meat(self.scores)
        scores = self.units.sums(einsum("pnt,nt->np", self.weights, self.resid))
        return scores.T @ scores
