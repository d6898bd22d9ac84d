"""The part of a result that tests linear restrictions on its coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import stats
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from panelbreaks.core import options
from panelbreaks.core.algebra.linalg import inverse_root
from panelbreaks.core.arrays import FloatArray, divide
from panelbreaks.core.covariance import CovarianceEstimate
from panelbreaks.core.errors import DataError, OptionError, listing, warn
from panelbreaks.core.records.notes import caution


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Estimates with their covariance and degrees of freedom, and the t and Wald tests of them.

    ``df_resid`` serves a test that is asked for as t or F where the covariance has none.
    """

    params: pd.Series
    covariance: CovarianceEstimate
    df_resid: int

    @property
    def use_t(self) -> bool:
        """Whether tests follow the t and F laws, and not the normal and the chi-square."""
        return bool(np.isfinite(self.covariance.df).any())

    def restrictions(self, r_matrix: Any) -> tuple[FloatArray, FloatArray]:
        """The matrix and the values of restrictions in any of statsmodels' spellings.

        patsy parses them, which reads names such as ``L(x, 2)`` under any formula engine.
        """
        try:
            parsed = patsy.DesignInfo(list(self.params.index)).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError) as error:
            raise OptionError(
                f"The restriction cannot be read ({error}). The coefficients are: "
                f"{listing(self.params.index, 12)}."
            ) from error
        return parsed.coefs, parsed.constants[:, 0]

    def independent_restrictions(self, r_matrix: Any) -> tuple[FloatArray, FloatArray]:
        """`restrictions`, less those that the others imply."""
        matrix, values = self.restrictions(r_matrix)
        kept = inverse_root(matrix @ matrix.T).any(axis=1)
        if not kept.any():
            raise OptionError("The restriction involves no coefficient.")
        if not kept.all():
            mixing = np.linalg.lstsq(matrix[kept].T, matrix.T)[0]
            if not np.allclose(values[kept] @ mixing, values):
                raise OptionError("The restrictions contradict each other.")
        return matrix[kept], values[kept]

    def _covariance_of(self, matrix: FloatArray, cov_p: Any) -> CovarianceEstimate:
        """That of ``matrix @ params``. The caller's own ``cov_p`` has no degrees of freedom."""
        whole = self.covariance if cov_p is None else CovarianceEstimate(np.asarray(cov_p, float))
        return whole.transformed(matrix)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test restrictions one by one, each on its own degrees of freedom."""
        matrix, values = self.restrictions(r_matrix)
        effect, covariance = matrix @ self.params.to_numpy(), self._covariance_of(matrix, cov_p)
        errors, df = covariance.errors, covariance.df
        errors[np.diag(covariance.matrix) < 0] = np.nan
        statistic = np.where(np.isnan(errors), np.nan, divide(effect - values, errors))
        if len(matrix) == 1:  # the shapes that statsmodels gives
            errors, statistic = errors[None], statistic[None]
        found = {"effect": effect, "sd": errors}
        if not (self.use_t if use_t is None else use_t):
            return ContrastResults(statistic=statistic, distribution="norm", **found)
        df = df if np.isfinite(df).any() else np.full(len(df), self.df_resid)
        return ContrastResults(t=statistic, df_denom=df[0] if np.ptp(df) == 0 else df, **found)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, use_f: bool | None = None, scalar: bool = True
    ) -> Any:
        """Test restrictions jointly."""
        matrix, values = self.independent_restrictions(r_matrix)
        covariance = self._covariance_of(matrix, cov_p)
        root = inverse_root(covariance.matrix)
        count = int(np.count_nonzero(root.any(axis=1)))
        if not count:
            raise DataError("The restrictions have no positive variance. Use cov_type='auto'.")
        wald = float(np.square(root @ (matrix @ self.params.to_numpy() - values)).sum())
        scale, df = covariance.joint_law()
        if count < len(matrix) or (count > 1 and df <= 1):
            text = (
                f"Too few independent units are behind these {len(matrix)} restrictions to test "
                "them jointly, so the p-value says little. Test fewer, or their sum."
            )
            warn(caution("too-many-restrictions", text, restrictions=len(matrix)))
        if self.use_t if use_f is None else use_f:
            statistic = scale * wald / count
            df = df if np.isfinite(df) else self.df_resid
            shaped = statistic if scalar else np.array([[statistic]])
            return ContrastResults(F=shaped, df_denom=df, df_num=count)
        shaped = wald if scalar else np.array([[wald]])
        return ContrastResults(
            chi2=shaped, df_denom=count, statistic=shaped, distribution="chi2", dist_args=(count,)
        )

    def wald_tests(self, tests: Sequence[tuple[str, Any]], scalar: bool) -> WaldTestResults:
        """A table of joint tests, from the name and the restrictions of each."""
        rows, use_t = [], self.use_t
        for _, restriction in tests:
            found = self.wald_test(restriction, scalar=scalar)
            df = [found.df_num, found.df_denom] if use_t else [found.df_denom]
            rows.append([found.statistic, np.asarray(found.pvalue).item(), *df])
        columns = ["statistic", "pvalue", "df_constraint", *(["df_denom"] if use_t else [])]
        table = pd.DataFrame(rows, [name for name, _ in tests], columns)
        return WaldTestResults(None, "F" if use_t else "chi2", None, table=table)

    def pvalues(self, errors: pd.Series) -> pd.Series:
        """Two-sided p-values, given the standard ``errors``."""
        tails = stats.t.sf((self.params / errors).abs(), self.covariance.df)
        return pd.Series(2 * tails, self.params.index)

    def conf_int(self, errors: pd.Series, alpha: float) -> pd.DataFrame:
        """Lower (column 0) and upper (column 1) confidence limits."""
        reach = stats.t.isf(options.number("alpha", alpha, 0, 1) / 2, self.covariance.df) * errors
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})
