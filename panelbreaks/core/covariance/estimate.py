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
class Part:
    """One term of a covariance, estimated as a sum of independent pieces.

    Attributes
    ----------
    matrix : (p, p)
    pieces : (k, p, p)
        What each piece is expected to be, up to one factor for all.
    dfs : (k,)
        The degrees of freedom of each piece: one for the square of a unit's score.
    lost : float
        The degrees of freedom that the fit uses up: one where the scores sum to zero.
    """

    matrix: FloatArray
    pieces: FloatArray
    dfs: FloatArray
    lost: float = 0.0

    @classmethod
    def with_df(cls, matrix: FloatArray, df: float) -> Self:
        """A term that has ``df`` degrees of freedom in every direction."""
        return cls(matrix, matrix[None], np.array([float(df)]))

    def transformed(self, gradient: FloatArray) -> Self:
        """The term of ``gradient @ params``."""
        matrix, pieces = (gradient @ each @ gradient.T for each in (self.matrix, self.pieces))
        return replace(self, matrix=matrix, pieces=pieces)

    def noise_of_each(self) -> FloatArray:
        """One over the degrees of freedom (p,) of each variance."""
        variances = einsum("kpp->kp", self.pieces)
        return self._less_lost((1 / self.dfs) @ np.square(divide(variances, variances.sum(axis=0))))

    def joint_noise(self) -> float:
        """One over the degrees of freedom of the Wishart law that varies as much as this term."""
        root = inverse_root(self.pieces.sum(axis=0))
        pieces, rank = root @ self.pieces @ root.T, max(np.count_nonzero(root.any(axis=1)), 1)
        spread = einsum("kpq,kpq->k", pieces, pieces) + np.square(einsum("kpp->k", pieces))
        return float(self._less_lost(spread @ (1 / self.dfs) / (rank * (rank + 1))))

    def _less_lost(self, noise: FloatArray) -> FloatArray:
        return noise / np.maximum(1 - self.lost * noise, noise)


@dataclass(frozen=True, eq=False)
class CovarianceEstimate:
    """A covariance matrix, and how well it is estimated.

    Attributes
    ----------
    matrix : (p, p)
    parts : tuple of Part
        The terms of ``matrix`` that have sampling noise. Their degrees of freedom combine by
        Satterthwaite's rule. With none, and no ``fixed_df``, tests are normal.
    fixed_df : float or None
        The degrees of freedom of every t and F test, where a convention sets them.
    """

    matrix: FloatArray
    parts: tuple[Part, ...] = ()
    fixed_df: float | None = None

    def transformed(self, gradient: FloatArray) -> Self:
        """The covariance of ``gradient @ params``, as in the delta method."""
        parts = tuple(part.transformed(gradient) for part in self.parts)
        return replace(self, matrix=gradient @ self.matrix @ gradient.T, parts=parts)

    def plus(self, known: FloatArray) -> Self:
        """The covariance with a further term that is taken as known, such as a squared bias."""
        return replace(self, matrix=self.matrix + known)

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
        noise = np.zeros(len(total))
        for part in self.parts:
            noise += np.square(divide(np.diag(part.matrix), total)) * part.noise_of_each()
        return np.where(noise * _NEARLY_NORMAL > 1, divide(1.0, noise).clip(1), np.inf)

    def joint_law(self) -> tuple[float, float]:
        """For the Wald statistic W of all q coefficients, the ``scale`` and ``df`` with which
        ``scale * W / q`` has the law F(q, df).

        With ``parts`` that is Hotelling's law, as in Pustejovsky and Tipton (2018).
        """
        if self.fixed_df is not None:
            return 1.0, float(self.fixed_df)
        root, count, noise = inverse_root(self.matrix), len(self.matrix), 0.0
        for part in self.parts:
            share = root @ part.matrix @ root.T
            size = (np.vdot(share, share) + np.trace(share) ** 2) / (count * (count + 1))
            noise += size * part.joint_noise()
        if noise * _NEARLY_NORMAL <= 1:
            return 1.0, np.inf
        df = max(1 / noise - count + 1, 1.0)
        return df / (df + count - 1), df

    def for_normal_intervals(self) -> FloatArray:
        """The matrix, widened so that each coefficient's normal 95% interval is its t interval."""
        factors = t_factor(self.df)
        return self.matrix * np.outer(factors, factors)
