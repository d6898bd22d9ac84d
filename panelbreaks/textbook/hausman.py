"""Hausman's test of random against fixed effects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.algebra.effects import absorbed
from panelbreaks.core.algebra.linalg import inverse_root, pooled_gram, quadratic
from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.core.errors import DataError, listing
from panelbreaks.core.inference.bootstrap import Draw, Engine
from panelbreaks.core.inference.errormodel import ErrorModel
from panelbreaks.core.inference.nullmodel import NullModel
from panelbreaks.core.inference.resampler import Plan, Resampler
from panelbreaks.core.records.notes import caution, note
from panelbreaks.core.regression.random_effects import RandomEffects
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.report.summary import Table, number
from panelbreaks.core.results.methods import regression_words
from panelbreaks.textbook import draws
from panelbreaks.textbook.results import TextbookResults

_FORMS = {
    "robust": "in the cluster-robust form of Arellano (1993)",
    "classic": "in its classic form",
    "sigmamore": "with both covariances from the random-effects variance",
}
#: With fewer units, their signs have too few patterns to reject.
_FEWEST_UNITS = 8


def _added_regressors(gls: RandomEffects) -> FloatArray:
    """An orthonormal basis (m, N, T) of what the within regressors add to the transformed ones.

    A regressor whose mean is the same in every entity, as a trend's is, adds nothing.
    """
    added = np.array([gls.transformed(column) for column in gls.within.x]).reshape(
        gls.within.x.shape
    )
    for _ in range(2):  # the second pass removes the rounding error of the first
        added -= np.tensordot(np.tensordot(added, gls.weights, ((1, 2), (1, 2))), gls.x, 1)
    added[absorbed(gls.within.x, added)] = 0.0
    root = inverse_root(pooled_gram(added))
    return np.tensordot(root[root.any(axis=1)], added, 1)


@dataclass(frozen=True, eq=False)
class _WeightedSums:
    """The errors' sums (reps, m) with some ``weights`` (m, N, T)."""

    weights: FloatArray

    def local(self, rows: slice | IntArray, errors: FloatArray) -> FloatArray:
        return np.tensordot(self.weights[:, rows], errors, 2)

    def finish(self, sums: FloatArray) -> FloatArray:
        return sums.T


class _ContrastDraws(Resampler):
    """Draws of the contrast between the estimators. Its part within entities comes from the error
    model, and each unit's part between them gets a random sign."""

    def __init__(self, gls: RandomEffects, added: FloatArray, engine: Engine) -> None:
        panel, within = gls.pooled.panel, gls.within
        super().__init__(Plan.of(panel, "auto"), engine)
        clusters = panel.units.cluster_codes
        self.model = ErrorModel(
            within.y, within.x, within.effects, panel.positions, clusters=clusters
        )
        self.serial = self.model.fit
        self._within = _WeightedSums(within.effects.remove_each(added))
        inside = einsum("mnt,nt->nm", self._within.weights, gls.resid)
        between = einsum("mnt,nt->nm", added, gls.resid) - inside
        self._between = draws.by_unit(panel, between, gls.resid)
        scores = np.r_[panel.units.sums(inside), panel.units.sums(between)]
        self._root = inverse_root(scores.T @ scores)
        self.observed = float(np.square(self._root @ scores.sum(axis=0)).sum())

    def _cells(self) -> int:
        return self.plan.panel.shape[1]

    def _under_null(self, null_model: NullModel) -> Draw:
        within = null_model.linear(self._within, self.engine)

        def draw(rng: np.random.Generator, count: int) -> FloatArray:
            contrast = within(rng, count) + self._between(rng, count)
            return np.square(contrast @ self._root.T).sum(axis=1)

        return draw


class RandomEffectsHausmanResults(TextbookResults):
    """The result of `hausman_test`."""

    _title, short_title = "Hausman test of random against fixed effects", "Hausman"
    null_hypothesis = "The entity effects are uncorrelated with the regressors."
    alternative_hypothesis = "They are correlated, and random effects are inconsistent."
    _plotted, _plotted_by = "fixed less random, in standard errors", "term"
    _drawn = (
        "It redraws the errors within entities from a model of their serial correlation and common "
        "shocks, and gives the mean residual of each independent unit one random sign."
    )

    def __init__(self, model: Any, method: str, engine: Engine | None) -> None:
        self.method = options.choice("method", method, list(_FORMS))
        model.refuse_absorbed("hausman_test")
        panel, pooled = model.panel, model.pooled()
        gls, notes = RandomEffects(pooled), list[str]()
        within, added = gls.within, _added_regressors(gls)
        if not (df := len(added)):
            raise DataError(
                "hausman_test needs a regressor that varies within and between entities."
            )
        panel.require("hausman_test", units=df + 2)
        contrast = np.tensordot(added, gls.resid, 2)
        variance = np.vdot(gls.resid, gls.resid) / pooled.df_resid
        gap = within.params - gls.params[within.kept]
        if method == "robust":
            resid = gls.resid - np.tensordot(contrast, added, 1)
            scores = panel.units.sums(einsum("mnt,nt->nm", added, resid))
            statistic = float(quadratic(scores.T @ scores, contrast))
        elif method == "sigmamore":
            statistic = float(contrast @ contrast / variance)
        else:
            fixed, df = pooled_gram(within.weights) * within.variance, len(gap)
            scale = np.sqrt(np.diag(fixed))
            cov = (fixed - pooled_gram(gls.weights[within.kept]) * variance) / np.outer(
                scale, scale
            )
            statistic = float(gap / scale @ np.linalg.pinv(cov) @ (gap / scale))
            if np.linalg.eigvalsh(cov)[0] < 0:
                text = (
                    "The difference of the covariances is not positive definite, so the classic "
                    "statistic can be negative, and its published law does not hold. Use "
                    "method='robust'."
                )
                notes.append((caution if engine is None else note)("not-positive-definite", text))
        self._tabulate(gls, gap)
        bootstrap = None
        if engine is not None:
            resampler = _ContrastDraws(gls, added, engine)
            relative = resampler.draws() / resampler.observed
            bootstrap = resampler.run(statistic + abs(statistic) * (relative - 1))
            notes += resampler.notes()
        if panel.units.count < _FEWEST_UNITS:
            text = f"With {panel.units.count} {panel.units.nouns[1]} the test can hardly reject."
            notes.append(caution("few-units", text, count=panel.units.count))
        if invariant := [name for name in panel.names if name not in self.estimates.index]:
            text = f"The entity effects absorb {listing(invariant)}, so no slope of it is compared."
            notes.append(note("slopes-not-compared", text, terms=invariant))
        super().__init__(model, "H", statistic, (df,), bootstrap, notes)

    def _tabulate(self, gls: RandomEffects, gap: FloatArray) -> None:
        within = gls.within
        influence = einsum("pnt,nt->np", within.weights - gls.weights[within.kept], gls.resid)
        errors = np.linalg.norm(gls.pooled.panel.units.sums(influence), axis=0)
        columns = {"fixed": within.params, "random": gls.params[within.kept], "difference": gap}
        terms = pd.Index(gls.pooled.names, name="term")[within.kept]
        self.estimates = pd.DataFrame(columns | {"std_err": errors}, terms)

    def _values(self) -> pd.Series:
        return self.estimates["difference"] / self.estimates["std_err"]

    def _tables(self, alpha: float) -> list[Table]:
        rows = [[term, *map(number, row)] for term, row in self.estimates.iterrows()]
        header = ["", "fixed", "random", "difference", "std err"]
        return [Table(rows, header, "Slopes; clustered standard errors of the differences")]

    def _facts(self) -> list[Any]:
        return [("Form", self.method, self.method), *super()._facts()]

    def _method(self, name: Namer) -> list[str]:
        return [
            f"We compare fixed with random effects (Swamy and Arora 1972) in "
            f"{regression_words(self, name)}, by the test of Hausman (1978) {_FORMS[self.method]}."
        ]

    def _finding(self, rejected: bool) -> str:
        if rejected:
            return "The two estimators differ. Use fixed effects, as PanelRegression's fit() does."
        return (
            "There is no evidence against random effects. Fixed effects are consistent either way."
        )
