"""Tests of linear restrictions on a result's coefficients, as statsmodels runs them."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import WaldTestResults

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.errors import OptionError, listing


class Restrictions:
    """The t and Wald tests of a result that has these attributes."""

    params: pd.Series
    df_resid: int
    use_t: bool
    _cov: Any

    def _term_of_each(self) -> list[str]:
        raise NotImplementedError

    def _restrictions(self, r_matrix: Any) -> tuple[FloatArray, FloatArray]:
        """Parsed by patsy, which reads names such as ``L(x, 2)`` under any formula engine."""
        try:
            parsed = patsy.DesignInfo(list(self.params.index)).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError) as error:
            raise OptionError(
                f"The restriction cannot be read ({error}). The coefficients are: "
                f"{listing(self.params.index, 12)}."
            ) from error
        return parsed.coefs, parsed.constants[:, 0]

    def _statsmodels(self) -> LikelihoodModelResults:
        names = list(self.params.index)
        model = SimpleNamespace(data=SimpleNamespace(param_names=names, cov_names=names))
        results = LikelihoodModelResults(model, self.params.to_numpy(), self._cov)
        results.df_resid, results.use_t = self.df_resid, self.use_t
        return results

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear restrictions one by one, as statsmodels does: ``t_test("x1 = x2")``."""
        return self._statsmodels().t_test(self._restrictions(r_matrix), cov_p=cov_p, use_t=use_t)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, use_f: bool | None = None, scalar: bool = True
    ) -> Any:
        """Test linear restrictions jointly, as statsmodels does."""
        matrix, values = self._restrictions(r_matrix)
        # On a common scale, or statsmodels takes coefficients of unlike size for a lack of rank.
        cov = self._cov if cov_p is None else np.asarray(cov_p)
        scale = np.sqrt(np.abs(np.diag(matrix @ cov @ matrix.T)))
        scale[scale == 0] = 1.0
        scaled = matrix / scale[:, None], values / scale
        return self._statsmodels().wald_test(scaled, cov_p=cov, use_f=use_f, scalar=scalar)

    def f_test(self, r_matrix: Any, cov_p: Any = None) -> Any:
        """`wald_test` as an F test, on ``df_resid`` degrees of freedom."""
        return self.wald_test(r_matrix, cov_p=cov_p, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A Wald test for each term: all its categories, groups or regimes at once.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of (name, restriction), optional
        combine_terms : list of str, optional
            For each string, a joint test of all terms whose names hold it.
        scalar : bool
            As in statsmodels.
        """
        terms = np.array(self._term_of_each())
        chosen = [(str(term), terms == term) for term in dict.fromkeys(terms)]
        chosen = [(term, which) for term, which in chosen if which.sum() > skip_single]
        for text in options.as_list(combine_terms):
            chosen.append((text, np.array([text in term for term in terms])))
            if not chosen[-1][1].any():
                raise OptionError(f"combine_terms has {text!r}, which is in none of the terms.")
        tests = [(name, np.eye(len(terms))[which]) for name, which in chosen]
        tests += extra_constraints or []
        rows = []
        for _, restriction in tests:
            found = self.wald_test(restriction, scalar=scalar)
            df = [found.df_num, found.df_denom] if self.use_t else [found.df_denom]
            rows.append([found.statistic, np.asarray(found.pvalue).item(), *map(int, df)])
        columns = ["statistic", "pvalue", "df_constraint", *(["df_denom"] if self.use_t else [])]
        table = pd.DataFrame(rows, [name for name, _ in tests], columns)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)
