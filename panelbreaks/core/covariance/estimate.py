"""An estimated covariance, with the degrees of freedom of any linear combination."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from panelbreaks.core.algebra.linalg import inverse_root
from panelbreaks.core.arrays import FloatArray, divide, einsum
from panelbreaks.core.covariance.axes import t_factor

#: A variance with more degrees of freedom than this counts as known.
_NEARLY_NORMAL = 1e9


@dataclass(frozen=True, eq=False)
class UnitSquares:
    """A covariance that is a sum of squares, one for each independent unit.

    Its degrees of freedom follow from the design alone, as in Bell and McCaffrey (2002): they are
    those that it would have under independent errors of equal variance.

    Attributes
    ----------
    matrix : (p, p)
    expected : (k, p, p)
        The expected square of each unit's score, up to one factor for all.
    counts : (k,)
        How many equal units each of those stands for.
    """

    matrix: FloatArray
    expected: FloatArray
    counts: FloatArray

    def transformed(self, gradient: FloatArray) -> Self:
        """That of ``gradient @ params``."""
        matrix, expected = (gradient @ each @ gradient.T for each in (self.matrix, self.expected))
        return replace(self, matrix=matrix, expected=expected)

    def noise_of_each(self) -> FloatArray:
        """One over the degrees of freedom (p,) of each variance."""
        variances = einsum("kpp->pk", self.expected).clip(0)
        return self._law(divide(variances, variances.sum(axis=1, keepdims=True)), 1)[1]

    def joint_law(self) -> tuple[float, float]:
        """The scale of the joint test, and one over its degrees of freedom."""
        root = inverse_root(self.expected.sum(axis=0))
        rank = max(int(np.count_nonzero(root.any(axis=1))), 1)
        shares = einsum("kpq,pq->k", self.expected, root.T @ root).clip(0)[None] / rank
        (left, noise), (left_by_one, _) = self._law(shares, rank), self._law(shares, 1)
        return (left / left_by_one).item(), noise.item()

    def _law(self, shares: FloatArray, rank: int) -> tuple[FloatArray, FloatArray]:
        """The mean of the denominator of an F statistic with ``rank`` restrictions, and one over
        its degrees of freedom, for each row of the units' ``shares`` in the variance.

        These are the first two moments of ``1 / (r' inv(V) r)``, by the fixed point that random
        matrix theory gives for a sum of independent squares. With n equal units they are exactly
        Hotelling's: ``1 - rank / n`` and ``n - rank``. Unlike Satterthwaite's (1946) rule, they
        credit the many small units that keep V from being near zero beside a few large ones.
        """
        sizes = rank * shares / self.counts
        mean = (1 - (shares * sizes).sum(axis=1, keepdims=True)).clip(1e-6)
        for _ in range(12):  # Newton's method for sum(shares / (mean + sizes)) = 1
            terms = shares / (mean + sizes)
            total = terms.sum(axis=1, keepdims=True)
            if np.abs(total - 1).max(initial=0.0) < 1e-14:
                break
            slope = (terms / (mean + sizes)).sum(axis=1, keepdims=True)
            mean = (mean + divide(total * (total - 1), slope)).clip(1e-12, 1)
        spread = np.square(shares / (mean + sizes)) @ (1 / self.counts)
        return mean[:, 0], divide(spread, np.maximum(1 - rank * spread, spread))


@dataclass(frozen=True, eq=False)
class CovarianceEstimate:
    """A covariance matrix, and how well it is estimated.

    One over the degrees of freedom of a variance is the mean of that of its terms, weighted by
    their shares in it. With none of the last three attributes, tests are normal.

    Attributes
    ----------
    matrix : (p, p)
    units : UnitSquares or None
        The term of ``matrix`` that comes from the independent units.
    noise : (p, p) or None
        The sum of its other terms, each over its degrees of freedom.
    fixed_df : float or None
        The degrees of freedom of every t and F test, where a convention sets them.
    """

    matrix: FloatArray
    units: UnitSquares | None = None
    noise: FloatArray | None = None
    fixed_df: float | None = None

    def transformed(self, gradient: FloatArray) -> Self:
        """The covariance of ``gradient @ params``, as in the delta method."""
        return replace(
            self,
            matrix=gradient @ self.matrix @ gradient.T,
            units=None if self.units is None else self.units.transformed(gradient),
            noise=None if self.noise is None else gradient @ self.noise @ gradient.T,
        )

    def plus(self, term: FloatArray, df: float = np.inf) -> Self:
        """The covariance with a further term; by default a known one, such as a squared bias."""
        noise = term / df if self.noise is None else self.noise + term / df
        return replace(self, matrix=self.matrix + term, noise=noise)

    def with_matrix(self, matrix: FloatArray) -> Self:
        """Another estimate of this covariance, in which each coefficient keeps its own degrees of
        freedom."""
        scale = np.sqrt(divide(np.diag(matrix), np.diag(self.matrix)).clip(0))
        return replace(self.transformed(np.diag(scale)), matrix=matrix)

    @property
    def errors(self) -> FloatArray:
        """The standard errors (p,)."""
        return np.sqrt(np.diag(self.matrix).clip(0))

    @property
    def df(self) -> FloatArray:
        """The degrees of freedom (p,) of each coefficient's t test; infinite for a normal one."""
        total = np.diag(self.matrix)
        if self.fixed_df is not None:
            return np.full(len(total), float(self.fixed_df))
        noise = np.zeros(len(total)) if self.noise is None else np.diag(self.noise)
        if self.units is not None:
            noise = noise + np.diag(self.units.matrix) * self.units.noise_of_each()
        noise = divide(noise, total)
        return np.where(noise * _NEARLY_NORMAL > 1, divide(1.0, noise).clip(1), np.inf)

    def joint_law(self) -> tuple[float, float]:
        """For the Wald statistic W of all q coefficients, the ``scale`` and ``df`` with which
        ``scale * W / q`` has the law F(q, df).

        Unless ``fixed_df`` is set that is Hotelling's law, as in Pustejovsky and Tipton (2018).
        """
        if self.fixed_df is not None:
            return 1.0, float(self.fixed_df)
        root, count = inverse_root(self.matrix), len(self.matrix)

        def share(term: FloatArray) -> float:
            return float(np.vdot(root @ term, root)) / count

        noise = 0.0 if self.noise is None else share(self.noise)
        of_units = 0.0 if self.units is None else share(self.units.matrix)
        # The other terms are noisy on a few axes only, and have the units' term as their floor.
        scale = (1 - of_units) * max(1 - (count - 1) * noise, 0.5)
        noise *= 1 - of_units + of_units / count
        if self.units is not None:
            its_scale, its_noise = self.units.joint_law()
            scale, noise = scale + of_units * its_scale, noise + of_units * its_scale * its_noise
        if noise * _NEARLY_NORMAL <= scale:
            return scale, np.inf
        return scale, max(scale / noise, 1.0)

    def widened(self, df: float = np.inf) -> FloatArray:
        """The matrix for a caller that has one law for all coefficients, t on ``df`` degrees of
        freedom. It gives each its own 95% interval, and is not exact at other levels."""
        factors = np.maximum(t_factor(self.df) / t_factor(df), 1)
        return self.matrix * np.outer(factors, factors)
