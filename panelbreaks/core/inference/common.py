"""The part of the errors that entities share: whether there is one, and its own dynamics.

A small persistent common shock hardly shows in an entity's autocorrelations, and yet it is
nearly all of a period's mean.
"""

from typing import Literal

import numpy as np
from scipy import fft, special

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import BoolArray, FloatArray, divide, einsum
from panelbreaks.core.inference.autoregression import autocorrelations, partial_from
from panelbreaks.core.inference.resampling import Sieve, signs

#: The autocorrelations that the common shock may have, and their log prior. The same series then
#: chooses its persistence and is tested, which is conservative under a flat prior. Calibrated on
#: single series of 15 to 60 periods, so that white and persistent shocks both give about 5%.
_GRID = np.r_[-0.3, -0.15, np.arange(0, 0.91, 0.075), 0.94]
_LOG_PRIOR = np.where(_GRID == 0, np.log(40), -_GRID.clip(0))
#: An autoregression of this order stands in for the shock plus the entities' mean noise.
_ORDER = 6
#: Twice the log likelihood ratio beyond which a step in the mean is no shock. Under a persistent
#: shock about 1% of series pass it.
_CLEAR_STEP = 18.0
#: The levels of the two tests for a common part, and the root of the shock against which the first
#: is weighted. Calibrated on 15 to 45 periods: to miss a common part costs size, and to see one
#: that is not there costs power against a change in the mean.
_FAST_LEVEL, _TOTAL_LEVEL, _TYPICAL_ROOT = 0.15, 1e-4, 0.8
#: The change in the period means, if any, that is evidence against a test's null.
MeanChange = Literal["drift", "steps"] | None


def has_common_part(resid: FloatArray, mask: BoolArray, tested: MeanChange) -> bool:
    """Whether the period means vary more than those of independent entities would.

    Each period's sum of whitened residuals, over the root of their sum of squares, is standard
    normal under independence. A drift adds only the slowest cycles and a break one step, so the
    rest is judged apart, and more readily. The change that is ``tested`` is no common part at all.
    """
    scaled = resid * divide(1.0, np.sqrt(einsum("nt,nt->n", resid, resid)))[:, None]
    pairs = mask[:, 1:] & mask[:, :-1]
    products = float(np.vdot(scaled[:, 1:], scaled[:, :-1]))
    first = divide(products, np.square(scaled[:, :-1] * pairs).sum())
    scaled[:, 1:] -= first.clip(-1, 1) * scaled[:, :-1] * pairs
    ratios = divide(scaled.sum(axis=0), np.sqrt(einsum("nt,nt->t", scaled, scaled)))
    if tested == "drift":
        return _fast_cycles(ratios, 2) < _FAST_LEVEL
    step = _best_step(ratios)
    rest = ratios - step * (step @ ratios) / (step @ step)
    total = special.chdtrc(len(rest), np.square(rest if tested else ratios).sum())
    fast = _fast_cycles(rest, 3) if len(rest) > 3 else total
    return bool(total < _TOTAL_LEVEL or fast < _FAST_LEVEL)


def _fast_cycles(series: FloatArray, skipped: int) -> float:
    """The p-value of unit white noise, from all but the slowest cycles, against a typical shock."""
    frequency = np.pi * np.arange(skipped, len(series)) / len(series)
    weights = 1 / (1 + (1 - _TYPICAL_ROOT) ** 2 + _TYPICAL_ROOT * frequency**2)
    scale = weights @ weights / weights.sum()  # Satterthwaite's approximation
    fast = np.square(fft.dct(series, norm="ortho")[skipped:]) @ weights
    return float(special.chdtrc(weights.sum() / scale, fast / scale))


def _best_step(series: FloatArray) -> FloatArray:
    """The centred step that fits a series best."""
    before = np.arange(1, len(series))
    gain = np.square((series - series.mean()).cumsum()[:-1]) / (before * before[::-1])
    step = 1.0 * (np.arange(len(series)) > gain.argmax())
    return step - step.mean()


def loadings(own: FloatArray, effects: Effects, path: FloatArray) -> FloatArray:
    """Each entity's loading on ``path``, less one, shrunk to the estimated true spread."""
    mask, centred = effects.mask, effects.entity_terms().remove(path * effects.scale)
    size = einsum("nt,nt->n", centred, centred)
    slopes = divide(einsum("nt,nt->n", own, centred), size)
    rest = own - slopes[:, None] * centred
    # Autocorrelation in both series makes the slopes noisier, by Bartlett's factor.
    product = np.clip(_first(rest) * _first(centred), 0, 0.8)
    noise = divide(einsum("nt,nt->n", rest, rest), size * np.maximum(mask.sum(axis=1) - 2, 1))
    noise *= (1 + product) / (1 - product)
    spread = max(np.median(np.square(slopes)) / 0.455 - np.median(noise), 0.0)  # chi2's median
    return slopes * np.sqrt(divide(spread, spread + noise))


def _first(values: FloatArray) -> float:
    return float(np.vdot(values[:, 1:], values[:, :-1])) / (float(np.vdot(values, values)) or 1.0)


class CommonShock:
    """Draws of the period means: an AR(1) shock, plus the mean of the entities' own errors.

    One short series says little about its persistence, so each replication takes a value from
    the posterior, whitens the series with it, flips the signs and recolours.

    Parameters
    ----------
    path : (T,)
    noise : float
        The variance that the entities' own errors give a period's mean.
    own_partial : (order,)
        Their partial autocorrelations.
    terms : (m, T), optional
        The constant and any trends, which the path has lost to the effects.
    """

    def __init__(
        self,
        path: FloatArray,
        noise: float,
        own_partial: FloatArray,
        terms: FloatArray | None = None,
    ) -> None:
        self.terms = terms = np.ones((1, len(path))) if terms is None else terms
        periods = len(path)
        self._own = autocorrelations(own_partial[None], min(_ORDER, periods - 1) + 1)[0]
        self._noise, self._mask = noise, np.ones((len(_GRID), periods), dtype=bool)
        path = self._without_clear_steps(path - path.mean())
        partial = self._partial(path)
        fit, resid = self._likelihood(path, partial, terms)
        resid *= np.sqrt((periods - 1) / max(periods - len(terms), 1))
        self.posterior = special.softmax(fit / 2 + _LOG_PRIOR)
        self._sieve = Sieve(resid, self._mask, partial)

    def _partial(self, path: FloatArray) -> FloatArray:
        share = np.clip(1 - self._noise / max(path.var(), 1e-300), 0.4, 1.0)
        shock = _GRID[:, None] ** np.arange(len(self._own))
        return np.array([partial_from(row) for row in share * shock + (1 - share) * self._own])

    def _likelihood(
        self, path: FloatArray, partial: FloatArray, columns: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Twice the restricted log likelihood at each grid point, and the GLS residuals."""
        periods, kept = len(path), len(self.terms)
        known = np.minimum(np.arange(periods), partial.shape[1])
        variance = np.c_[np.ones(len(partial)), np.cumprod(1 - partial**2, axis=1)][:, known]
        series = np.r_[columns, path[None]]
        tiled = np.repeat(series, len(partial), axis=0)
        white = Sieve(tiled, np.ones(tiled.shape, bool), np.tile(partial, (len(series), 1)))
        scaled = white.innovations.reshape(len(series), *variance.shape) / np.sqrt(variance)
        gram = einsum("agt,bgt->gab", scaled, scaled)
        slopes = np.linalg.solve(gram[:, :-1, :-1], gram[:, :-1, -1:])[..., 0]
        squares = gram[:, -1, -1] - einsum("ga,ga->g", slopes, gram[:, :-1, -1])
        fit = -(periods - kept) * np.log(np.maximum(squares, 1e-300)) - np.log(variance).sum(axis=1)
        return fit - np.linalg.slogdet(gram[:, :kept, :kept])[1], path - slopes @ columns

    def _without_clear_steps(self, path: FloatArray) -> FloatArray:
        """A large step would pass for a unit root, and so could never be found."""
        periods = len(path)
        for _ in range(3 if periods >= 12 else 0):
            columns = np.r_[self.terms, [_best_step(path)]]
            partial = self._partial(path)
            with_step, resid = self._likelihood(path, partial, columns)
            without = self._likelihood(path, partial, self.terms)[0]
            if with_step.max() - without.max() < _CLEAR_STEP:
                break
            path = resid[with_step.argmax()] - resid[with_step.argmax()].mean()
        return path

    def describe(self) -> str:
        """The fit in a few words."""
        return f"a common shock with autocorrelation {self.posterior @ _GRID:.2f}"

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """``count`` paths (count, T)."""
        which = np.searchsorted(self.posterior.cumsum()[:-1], rng.random(count))
        paths = self._sieve.colour(signs(rng, count, self._mask.shape[1]))
        return paths[which, :, np.arange(count)]
