"""The one model of a regression's errors under the null, and the null models that it draws.

The errors are a part that entities share, and each entity's own. The own part is redrawn with
one sign per period, which keeps any dependence between entities but needs a model of the serial
correlation; or with one sign per entity, which keeps any serial correlation but needs entities
that are independent once the common part is out. Either way a draw is linear in its weights.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from panelbreaks.core.algebra.effects import Effects, absorbed
from panelbreaks.core.algebra.linalg import inverse, inverse_root, orthonormal_rows, pooled_gram
from panelbreaks.core.arrays import (
    CACHE_CELLS,
    BoolArray,
    FloatArray,
    IntArray,
    chunks,
    data_order,
    divide,
    einsum,
)
from panelbreaks.core.data.lags import Lag
from panelbreaks.core.inference.autoregression import Autoregression, fit_autoregression
from panelbreaks.core.inference.common import CommonShock, MeanChange, has_common_part, loadings
from panelbreaks.core.inference.dynamics import Lags, lag_bias
from panelbreaks.core.inference.nullmodel import LinearFunction, NullModel
from panelbreaks.core.inference.resampling import CellSigns, EntitySigns, Sieve

#: With fewer entities, a period's mean cannot be told from their own errors.
_FEWEST_FOR_A_COMMON_PART = 5
#: The estimated sampling variance of an entity's autocorrelation is too low by about this over T.
#: Calibrated on 2,000 entities that share one autoregression, at 12 to 40 periods.
_NOISE_BIAS = 3.5
#: Leverage is capped below one, where a residual is zero whatever the error.
_MOST_LEVERAGE = 0.95
#: A cluster's residuals get back half, in logs, of what shared effects took. Calibrated on random
#: designs and placebos with 10 to 50 clusters: all of it gave sizes near 2%, and none near 7%.
_CLUSTER_POWER = 0.25
#: A period's variance is shrunk to the overall one, as if by this many more entities.
_PRIOR_ENTITIES = 4


@dataclass
class ErrorModel:
    """The errors of the regression of ``y`` (N, T) on ``x`` (k, N, T) and ``effects``.

    Attributes
    ----------
    positions : (T,)
        The periods' places in time. The autoregression counts periods of the sample, so that
        waves two and three years apart are neighbours; lagged outcomes follow the calendar.
    lag_columns : dict
        The lag of each column of ``x`` that is a lagged outcome.
    tests_mean : {None, "drift", "steps"}
        The change in the period means that is evidence against the null. With one, a common part
        is redrawn from its own dynamics; with none, it is held as it is, whatever its path.
    clean : (resid, basis), optional
        Residuals that the alternative does not contaminate, and the entity terms (N, m, T) that
        were removed from them. By default the null model's serve.
    clusters : (N,), optional
        The clusters whose entities share a sign.
    """

    y: FloatArray
    x: FloatArray
    effects: Effects
    positions: IntArray
    lag_columns: dict[int, Lag] = field(default_factory=dict)
    tests_mean: MeanChange = None
    clean: tuple[FloatArray, FloatArray] | None = None
    clusters: IntArray | None = None

    def __post_init__(self) -> None:
        self.mask: BoolArray = self.effects.mask
        #: The root of the weights (N, T), if there are any.
        self.scale = self.effects.scale if self.effects.is_weighted else None
        self._tables: dict[LinearFunction, tuple[FloatArray, FloatArray]] = {}
        self._estimate(self.effects)
        #: The time effects (T,), if the errors have a common part that the model leaves in them.
        self.path: FloatArray | None = None
        separable = not self.effects.time and len(self.mask) >= _FEWEST_FOR_A_COMMON_PART
        if separable and has_common_part(self.resid, self.mask, self.tests_mean):
            two_way = self.effects.with_time()
            # A regressor that all entities share has its slope only in the period means.
            shared = absorbed(self.x, two_way.remove_each(self.x))
            if shared.any():
                self.tests_mean = "steps"
            rest = self.y - np.tensordot(self.params[shared], self.x[shared], 1)
            params = self.params * shared
            self._estimate(two_way, rest, ~shared)
            self.params += params
            path = two_way.time_effects(self.y - np.tensordot(self.params, self.x, 1))
            self.path = path - path.mean() if two_way.basis.size else path

    def _estimate(
        self, effects: Effects, y: FloatArray | None = None, used: BoolArray | None = None
    ) -> None:
        """The slopes, corrected for the bias of lagged outcomes, and their residuals."""
        x, y = effects.remove_each(self.x), effects.remove(self.y if y is None else y)
        if used is not None:
            x[~used] = 0.0
        gram = pooled_gram(x)
        root = inverse_root(gram)
        self.params = root.T @ root @ np.tensordot(x, y, 2)
        leverage = np.empty(y.shape)
        for rows in chunks(len(y), x[:, 0].size, 4 * CACHE_CELLS):
            white = np.tensordot(root, x[:, rows], 1)
            leverage[rows] = einsum("knt,knt->nt", white, white)
        # A cell that sets the slopes almost alone hides its error from its residual. This gives
        # each residual its error's variance, as HC2 does.
        self._unshrunk = 1 / np.sqrt(1 - leverage.clip(max=_MOST_LEVERAGE))
        self.resid = y - np.tensordot(self.params, x, 1)
        if self.lag_columns and effects.basis.shape[1]:
            bias = lag_bias(
                gram,
                self.params,
                self.lag_columns,
                self.resid,
                effects.basis,
                self.positions,
                self.scale,
            )
            self.params -= bias
            self.resid += np.tensordot(bias, x, 1)

    @cached_property
    def _loadings(self) -> FloatArray | None:
        if self.path is None or not self.tests_mean:
            return None
        return 1 + loadings(self.resid, self.effects, self.path)

    @cached_property
    def own(self) -> FloatArray:
        """Each entity's own part of the residuals (N, T)."""
        if self._loadings is None or self.path is None:
            return self.resid
        unequal = np.outer(self._loadings - 1, self.path) * self.effects.scale
        return self.effects.remove(self.resid - unequal)

    @cached_property
    def spread(self) -> FloatArray | None:
        """How weights that vary over time move the size (N, T) of an entity's scaled errors.

        Not at all if they are inverse to the errors' variance, and by their root if they have
        nothing to do with it. The power between the two is estimated.
        """
        if self.scale is None:
            return None
        logs = np.log(self.scale, out=np.zeros(self.mask.shape), where=self.mask)
        logs = Effects(self.mask).remove(logs)
        if np.abs(logs).max() < 1e-9:
            return None
        sizes = np.log(np.abs(self.own), out=np.zeros(logs.shape), where=self.own != 0)
        return np.exp(np.clip(np.vdot(logs, sizes) / np.vdot(logs, logs), 0, 1) * logs)

    @cached_property
    def fit(self) -> Autoregression:
        """The autoregression of the own part.

        With a lagged outcome it is white noise, unless both the null model's residuals and the
        clean ones clearly say otherwise: the first may hold the alternative, the second a bias.
        """
        own = self.own, self.effects.basis
        if not self.lag_columns:
            fit, self.clean = self._autoregression(self.clean or own), None  # frees its memory
            return fit
        for source in filter(None, [own, self.clean]):
            fit = self._autoregression(source)
            if not fit.is_clear(dynamic=True, length=self.mask.sum(axis=1).mean()):
                return replace(fit, partial=fit.partial[:, :0])
        return fit

    def _autoregression(self, source: tuple[FloatArray, FloatArray]) -> Autoregression:
        resid, basis = source
        if source is self.clean and self.path is not None:
            resid = self.effects.changed(basis=basis, time=True).remove(resid)
        if self.spread is not None and basis.shape[1]:
            basis = orthonormal_rows(basis / self.spread[:, None])
            resid = resid / self.spread
            resid -= einsum("nm,nmt->nt", einsum("nmt,nt->nm", basis, resid), basis)
        elif self.spread is not None:
            resid = resid / self.spread
        return fit_autoregression(resid, self.mask, basis, noise_bias=_NOISE_BIAS)

    @cached_property
    def _restoration(self) -> tuple[FloatArray, FloatArray]:
        """The own errors with what the entity terms took put back, and their precision (N, T).

        Residuals lack each entity's mean error, and so carry the variance of noisy periods into
        quiet ones. Given the residuals, the autoregression and the variances, that mean has a
        known normal law. One draw from it gives errors that are distributed as the true ones are.
        """
        basis, mask, partial = self.effects.basis, self.mask, self.fit.partial
        known = (np.arange(mask.shape[1]) - mask.argmax(axis=1)[:, None]).clip(0, self.fit.order)
        shrinking = np.c_[np.ones(len(mask)), np.cumprod(1 - partial**2, axis=1)]
        stationary = mask / np.take_along_axis(shrinking, known, axis=1)
        del known
        if not basis.shape[1]:
            return self.own, stationary
        white = Sieve(self.own, mask, partial, self.spread).innovations
        terms = np.stack(
            [Sieve(b, mask, partial, self.spread).innovations for b in basis.swapaxes(0, 1)], 1
        )
        precision, df = stationary, mask.sum(axis=1) - self.effects.entity_rank
        for _ in range(3):
            root = inverse_root((terms * precision[:, None]) @ terms.swapaxes(1, 2))
            unit = root @ terms
            taken = einsum("nmt,nt->nm", unit, white * precision)
            left = einsum("nm,nmt->nt", taken, unit)
            left -= white
            scale = divide(einsum("nt,nt,nt->n", left, left, precision), df)
            by_period = einsum("nt,nt,n,nt->t", left, left, divide(1.0, scale), stationary)
            by_period += einsum("nmt,nmt,nt->t", unit, unit, stationary) + _PRIOR_ENTITIES
            del left, unit
            latest, precision = precision, stationary * (mask.sum(0) + _PRIOR_ENTITIES) / by_period
        noise = _normal_scores(self.own, basis.shape[1]) * np.sqrt(scale)[:, None]
        if self.spread is not None:
            latest = latest / np.square(self.spread)
        return self.own + einsum("nm,nmt->nt", noise - taken, root @ basis), latest

    @property
    def restored(self) -> FloatArray:
        """The own errors (N, T), with what the entity terms took from them put back."""
        return self._restoration[0]

    @cached_property
    def shock(self) -> CommonShock | None:
        """The dynamics of the common part, if it is redrawn."""
        if self.path is None or not self.tests_mean:
            return None
        weights = np.square(self.effects.scale, dtype=float)
        squares = einsum("nt,nt,nt->t", weights, self.own, self.own)
        noise = divide(
            squares, np.square(weights.sum(axis=0)) - np.square(weights).sum(axis=0)
        ).mean()
        return CommonShock(
            self.path, float(noise), self.fit.partial.mean(axis=0), self._common_terms
        )

    @property
    def _common_terms(self) -> FloatArray:
        """The polynomials (m, T) that every entity's own terms absorb, the constant first."""
        line = 2 * self.positions / self.positions[-1] - 1
        powers = line ** np.arange(max(self.effects.basis.shape[1], 1))[:, None]
        if len(powers) == 1:
            return powers
        raw = powers[:, None] * self.effects.scale
        lost = absorbed(raw, self.effects.entity_terms().remove_each(raw))
        return powers[np.r_[True, lost[1:]]]

    @property
    def holds_shocks(self) -> bool:
        """Whether there is a common part, which every draw keeps as it is."""
        return self.path is not None and self.shock is None

    @cached_property
    def lags(self) -> Lags | None:
        """How lagged outcomes are regenerated, if there are any."""
        if not self.lag_columns:
            return None
        basis = self.effects.basis
        weighted = basis * self._restoration[1][:, None]
        resid = self.resid if self.path is None else self.resid + self.path * self.effects.scale
        slopes = self.params[list(self.lag_columns)]
        dual = inverse(weighted @ basis.swapaxes(1, 2)) @ weighted
        return Lags(
            self.lag_columns, slopes, resid, self.mask, self.positions, basis, dual, self.scale
        )

    def _null_model(self, own: Sieve | EntitySigns | CellSigns) -> NullModel:
        if self.shock is None:
            return NullModel(own, self.path, tables=self._tables, scale=self.scale)
        return NullModel(own, None, self.shock, self._loadings, self._tables, self.scale)

    def by_period(self) -> NullModel:
        """The null model with one sign per period."""
        return self._null_model(
            Sieve(self.restored * self._unshrunk, self.mask, self.fit.partial, self.spread)
        )

    def by_entity(self, *, regenerated: bool = True) -> NullModel:
        """The null model in which entities or clusters are independent once the common part is out.

        An entity's sign would cancel in the product of its ``regenerated`` lag and its error. A
        model with one has serially uncorrelated errors, though, so there each cell gets a sign.
        """
        # Shared effects take part of each residual, which a sign does not give back.
        effects = self.effects if self.path is None else self.effects.with_time()
        left = 1 - effects.own_share(self.clusters).clip(max=_MOST_LEVERAGE)
        restore = self._unshrunk / left ** (0.5 if self.clusters is None else _CLUSTER_POWER)
        if self.lag_columns and regenerated:
            return self._null_model(CellSigns(self.restored * restore, self.mask, self.clusters))
        resid = self.effects.remove(self.own * restore)
        return self._null_model(EntitySigns(resid, self.mask, self.clusters))

    def cells(self, tabulated: int) -> int:
        """The work in a replication, for the engine's chunks, given that with a table."""
        return max(tabulated, self.mask.size // 4) if self.lag_columns else tabulated

    def describe(self) -> str:
        """The model in a few words."""
        parts = [f"errors modelled as {self.fit.describe()}"]
        if self.path is not None:
            parts.append(self.shock.describe() if self.shock else "common shocks held as they are")
        return ", with ".join(parts) + (", and lags regenerated" if self.lag_columns else "")


def _normal_scores(resid: FloatArray, columns: int) -> FloatArray:
    """Normal quantiles (N, columns) in a fixed shuffle that ignores the entities' labels."""
    scores = special.ndtri((np.arange(len(resid)) + 0.5) / len(resid))
    shuffled = np.random.default_rng(0).permuted(np.tile(scores, (columns, 1)), axis=1).T
    return shuffled[np.argsort(data_order(resid))]
