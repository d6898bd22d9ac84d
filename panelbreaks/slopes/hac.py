"""Each entity's long-run covariance of its scores, Blomquist and Westerlund (2013).

Scores are (reps, N, k, T) and zero in empty cells, so a lag across a gap pairs nothing.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from panelbreaks.core import options
from panelbreaks.core.algebra.linalg import inverse, redundant
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, chunks, divide, einsum
from panelbreaks.core.covariance.named import newey_west_lags
from panelbreaks.core.data.timeaxis import on_calendar
from panelbreaks.core.errors import OptionError
from panelbreaks.slopes import xthst

_LARGEST_SINGULAR_VALUE = 0.97


@dataclass(frozen=True)
class LongRun:
    """Covariance sums (reps, N, k, k), bandwidths (reps, N), and where Bartlett stood in."""

    cov: FloatArray
    bandwidth: FloatArray
    repaired: BoolArray


@dataclass(frozen=True)
class Hac:
    """The HAC options.

    Attributes
    ----------
    compat
        Copy the Stata program's habits.
    positions : (T,), optional
        The periods' places on the calendar, if the sample has gaps.
    """

    kernel: str
    bandwidth: float | None
    prewhiten: bool
    compat: bool
    positions: IntArray | None = None

    @property
    def faulty(self) -> bool:
        """Whether ``compat`` copies steps that give no valid covariance."""
        return self.compat and (self.prewhiten or self.kernel == "bartlett")

    def on(self, positions: IntArray) -> "Hac":
        """The options for these periods. Waves, of which few are adjacent, count as periods."""
        adjacent = np.mean(np.diff(positions) == 1)
        return replace(self, positions=positions) if 0.5 <= adjacent < 1 else self

    def __call__(self, x: FloatArray, resid: FloatArray, mask: BoolArray) -> LongRun:
        """From x (reps or 1, N, k, T) and residuals (reps, N, T), a few entities at a time."""
        parts = [
            self._long_run(x[:, part], resid[:, part], mask[part])
            for part in chunks(len(mask), x.shape[2] * resid[:, 0].size, 2**17)
        ]
        return LongRun(
            np.concatenate([part.cov for part in parts], axis=1),
            np.concatenate([part.bandwidth for part in parts], axis=1),
            np.concatenate([part.repaired for part in parts], axis=1),
        )

    def _long_run(self, x: FloatArray, resid: FloatArray, mask: BoolArray) -> LongRun:
        scores, mask = self._in_time(x * resid[:, :, None], mask)
        lengths, recolour = mask.sum(axis=1), None
        if self.prewhiten:
            mask = mask[:, 1:]
            scores, recolour = self._prewhitened(scores, mask)
            if self.compat:
                recolour = recolour * np.sqrt(lengths / (lengths - 1))[:, None, None]
                lengths = lengths - 1
        bandwidth = self._bandwidth(scores, mask, lengths)
        cov, repaired = self._kernel_sum(scores, bandwidth)
        if recolour is not None:
            cov = recolour @ cov @ recolour.swapaxes(-1, -2)
        return LongRun(xthst.as_stata_inverts(cov) if self.faulty else cov, bandwidth, repaired)

    def _in_time(self, scores: FloatArray, mask: BoolArray) -> tuple[FloatArray, BoolArray]:
        """The scores laid out so that a lag is a step along the last axis.

        Prewhitening closes up each entity's holes, or it would lose the score after each of them.
        """
        if self.prewhiten and not mask.all():
            order = np.argsort(~mask, axis=1, kind="stable")
            closed = np.take_along_axis(scores, order[None, :, None], axis=-1)
            return closed, np.take_along_axis(mask, order, axis=1)
        if self.prewhiten or self.positions is None:
            return scores, mask
        return on_calendar(scores, self.positions), on_calendar(mask, self.positions)

    def _prewhitened(self, scores: FloatArray, pairs: BoolArray) -> tuple[FloatArray, FloatArray]:
        now, before = scores[..., 1:], scores[..., :-1] * pairs[:, None]
        if self.compat:
            return xthst.prewhitening(now, before, _LARGEST_SINGULAR_VALUE)
        return _prewhiten(now, before, np.sqrt(_dot(scores, scores))[..., None])

    def _bandwidth(self, scores: FloatArray, mask: BoolArray, lengths: FloatArray) -> FloatArray:
        shape = scores.shape[:2]
        if self.bandwidth is not None:
            return np.full(shape, self.bandwidth)
        if self.kernel == "truncated":
            return np.broadcast_to(np.floor(4 * (lengths / 100) ** 0.2), shape)
        if self.kernel == "bartlett":
            if self.compat:
                return xthst.bartlett_bandwidth(scores, lengths)
            return np.floor(1.1447 * np.cbrt(_newey_west(scores, lengths) ** 2 * lengths))
        alpha = _andrews(scores, mask, in_units=self.compat)
        return 1.3221 * (alpha ** (2 if self.compat else 1) * lengths) ** 0.2

    def _kernel_sum(
        self, scores: FloatArray, bandwidth: FloatArray
    ) -> tuple[FloatArray, BoolArray]:
        """The sums, and where Bartlett's weights had to stand in."""
        if self.compat and self.kernel == "bartlett":
            return xthst.bartlett_sum(scores, bandwidth), np.zeros(bandwidth.shape, dtype=bool)
        lags = np.arange(scores.shape[-1], dtype=float)
        distinct, which = np.unique(bandwidth, return_inverse=True)
        weights = kernel_weights(self.kernel, lags, distinct[:, None])
        if self.compat and self.kernel == "qs" and self.bandwidth is not None:
            weights = weights * (lags <= self.bandwidth)
        cov = _weighted_sum(scores, weights, which.reshape(bandwidth.shape))
        # Cutting the sum short can leave a matrix that is no covariance; Bartlett's never is.
        repaired = redundant(cov).sum(axis=-1) > 0
        if repaired.any():
            weights = kernel_weights("bartlett", lags, bandwidth[repaired][:, None])
            cov[repaired] = _weighted_sum(scores[repaired], weights, np.arange(len(weights)))
        return cov, repaired


def hac_options(
    cov_type: str | None, kernel: str, bandwidth: Any, prewhiten: bool, ar: bool, compat: str | None
) -> Hac | None:
    """The checked HAC options of ``fit``, or None for the standard test."""
    options.choice("cov_type", cov_type, ["nonrobust", "HAC", None])
    options.choice("kernel", kernel, ["qs", "bartlett", "truncated"])
    options.choice("compat", compat, [None, "xthst"])
    prewhiten, ar = options.flag("prewhiten", prewhiten), options.flag("ar", ar)
    if cov_type != "HAC":
        if kernel != "qs" or bandwidth is not None or prewhiten:
            raise OptionError("kernel, bandwidth and prewhiten apply only to cov_type='HAC'.")
        return None
    if ar:
        raise OptionError("ar=True cannot be combined with cov_type='HAC'.")
    if bandwidth is not None:
        bandwidth = options.number("bandwidth", bandwidth, 0, np.inf, allow_low=True)
    return Hac(kernel, bandwidth, prewhiten, compat is not None)


def kernel_weights(kernel: str, lags: FloatArray, bandwidth: FloatArray) -> FloatArray:
    """The weight of each lag."""
    if kernel == "truncated":
        return (lags <= bandwidth) * 1.0
    if kernel == "bartlett":
        return np.maximum(1 - lags / (bandwidth + 1), 0)
    z = divide(1.2 * np.pi * lags, bandwidth)
    weights = divide(3 * (np.sin(z) - z * np.cos(z)), z**3)
    return np.where(lags == 0, 1.0, weights)


def _weighted_sum(scores: FloatArray, weights: FloatArray, which: np.ndarray) -> FloatArray:
    """``sum_ts weight(|t - s|) v_t v_s'`` in the frequency domain, at any bandwidth."""
    size = fft.next_fast_len(2 * scores.shape[-1] - 1, real=True)
    window = 2 * fft.rfft(weights, size).real - 1
    window[:, 1 : (size + 1) // 2] *= 2
    spectrum = fft.rfft(scores, size).view(float)
    window = np.repeat(window / size, 2, axis=1)[which]
    return (spectrum * window[..., None, :]) @ spectrum.swapaxes(-1, -2)


def _dot(a: FloatArray, b: FloatArray) -> FloatArray:
    return einsum("...t,...t->...", a, b)


def _andrews(scores: FloatArray, mask: BoolArray, *, in_units: bool) -> FloatArray:
    """Andrews' (1991) alpha(2), from an AR(1) for each score, scaled to unit length or not."""
    now, before = scores[..., 1:], scores[..., :-1]
    if not mask.all():
        pairs = (mask[:, 1:] & mask[:, :-1])[:, None]
        now, before = now * pairs, before * pairs
    cross = _dot(now, before)
    rho = divide(cross, _dot(before, before))
    variance = _dot(now, now) - rho * cross
    scale = variance.max(axis=-1, keepdims=True) if in_units else _dot(scores, scores)
    gap = np.square(np.square(np.maximum(np.abs(1 - rho), 1e-6)))
    share = np.square(divide(variance, scale)) / gap
    return divide((4 * rho**2 / gap * share).sum(axis=-1), share.sum(axis=-1))


def _newey_west(scores: FloatArray, lengths: FloatArray) -> FloatArray:
    """Newey and West's (1994) ratio s(1) / s(0), from the scores' mean autocorrelations."""
    reach = newey_west_lags(lengths)
    squares = _dot(scores, scores)
    top, bottom = np.zeros(scores.shape[:2]), np.ones(scores.shape[:2])
    for lag in range(1, int(reach.max()) + 1):
        rho = divide(_dot(scores[..., lag:], scores[..., :-lag]), squares).mean(axis=-1)
        twice = 2 * rho * (lag <= reach)
        top, bottom = top + lag * twice, bottom + twice
    return divide(top, np.abs(bottom))


def _prewhiten(
    now: FloatArray, before: FloatArray, length: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """VAR(1) residuals, and the matrix that recolours their covariance.

    The cap on singular values (Andrews and Monahan 1992) is applied to scores divided by their
    ``length``, so that it does not depend on the regressors' units.
    """
    units = length * divide(1.0, length).swapaxes(-1, -2)
    transition = now @ before.swapaxes(-1, -2) @ inverse(before @ before.swapaxes(-1, -2))
    transition *= units.swapaxes(-1, -2)
    large = np.square(transition).sum(axis=(-1, -2)) > _LARGEST_SINGULAR_VALUE**2
    left, singular, right = np.linalg.svd(transition[large])
    transition[large] = left * np.minimum(singular, _LARGEST_SINGULAR_VALUE)[..., None, :] @ right
    recolour = np.linalg.inv(np.eye(now.shape[-2]) - transition)
    return now - (transition * units) @ before, recolour * units
