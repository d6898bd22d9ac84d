"""The F and Breusch-Pagan tests for entity effects."""

from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.algebra.linalg import inverse_root, pooled_gram
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.errors import DataError
from panelbreaks.core.inference.bootstrap import Draw, Engine
from panelbreaks.core.inference.resampler import is_short
from panelbreaks.core.records.notes import caution
from panelbreaks.core.regression.random_effects import WithinFit
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.results.methods import regression_words
from panelbreaks.textbook import draws
from panelbreaks.textbook.results import TextbookResults
from panelbreaks.textbook.whitening import Whitening, lagged

#: An autoregression fitted to a random walk plus noise has coefficients that sum to more than this.
_PERSISTENT = 0.65
_NAMES = {"f": "the F test", "lm": "the LM test of Breusch and Pagan (1980)"}


def _relative_draws(pooled: Regression, white: Whitening) -> Draw:
    """Draws under the null of the entities' squared sums of innovations, over the sample's."""
    panel, cells = pooled.panel, white.cells
    centred = Regression(panel, pooled.terms, cells).changed(time=True).effects
    x = centred.remove_each(white(panel.x))
    root = inverse_root(pooled_gram(x))
    basis, y = np.tensordot(root, x, 1), centred.remove(white(panel.y))
    loadings = np.tensordot(basis, y, 2)
    innovations = y - np.tensordot(loadings, basis, 1)
    # What fitting the slopes takes from the products is put back.
    variance = np.vdot(innovations, innovations) / cells.sum()
    scores = draws.pair_products(innovations) + variance * sum(map(draws.pair_products, basis))
    # An error in the filter's coefficients moves the sum by as much times these derivatives.
    resid = panel.y - np.tensordot(loadings @ root, panel.x, 1)
    others = innovations.sum(axis=1, keepdims=True) - innovations
    lags = (centred.remove((lagged(resid, j + 1)) * cells) for j in range(len(white.cov)))
    gradient = np.array([-2 * np.vdot(others, each) for each in lags])
    if is_short(panel):
        draw = draws.by_unit(panel, scores + gradient[0] * white.influence, innovations)
    else:
        draw = draws.pairs_by_period(innovations)
    noise, squares = np.sqrt(gradient @ white.cov @ gradient), np.square(innovations.sum(1)).sum()
    return lambda rng, count: (
        1 + (draw(rng, count) + noise * rng.standard_normal(count) - scores.sum()) / squares
    )


class EffectsResults(TextbookResults):
    """The result of `effects_test`."""

    _title, short_title = "Test for entity effects", "Entity effects"
    null_hypothesis = "There are no entity effects."
    alternative_hypothesis = "The entities' intercepts differ."
    _plotted = "mean residual of pooled OLS"
    _drawn = (
        "It removes the serial correlation that the residuals show within entities, sums the "
        "products of each entity's pooled residuals in different periods, and gives each {unit} "
        "one random sign."
    )
    rejection_is_harmless = True

    def __init__(self, model: Any, method: str, engine: Engine | None) -> None:
        self.method = options.choice("method", method, list(_NAMES))
        model.refuse_absorbed("effects_test")
        panel, pooled = model.panel, model.pooled()
        resid, within = pooled.fit().resid, WithinFit(pooled)
        squares, lengths = np.vdot(resid, resid), panel.mask.sum(axis=1)
        if (count := pooled.df_resid - within.df) < 1:
            raise DataError("The regressors already give each entity its own intercept.")
        self.by_entity = pd.Series(resid.sum(axis=1) / lengths, panel.entities)
        ratio = np.square(resid.sum(axis=1)).sum() / squares
        factor = panel.nobs**2 / (2 * (lengths @ lengths - panel.nobs))
        df: tuple[int, ...]
        if method == "f":
            statistic, df = (squares / within.variance - within.df) / count, (count, within.df)
        else:
            statistic, df = factor * (ratio - 1) ** 2, (1,)

        def on_scale(relative: FloatArray) -> FloatArray:
            if method == "f":
                return statistic * relative
            excess = ratio * relative - 1  # only a positive one is evidence of effects
            return statistic + factor * (excess * np.abs(excess) - (ratio - 1) * abs(ratio - 1))

        bootstrap, notes = None, list[str]()
        if engine is not None:
            white = Whitening(panel, within.effects.with_time().remove(within.resid), least=2)
            draw = _relative_draws(pooled, white)
            bootstrap, notes = draws.run(panel, engine, draw, on_scale, white.words), white.notes
            notes += draws.shared_shock_cautions(pooled)
            if white.persistence > _PERSISTENT:
                text = (
                    "The residuals are persistent and may hold a unit root, where an entity's "
                    "effect cannot be told from its past shocks. Keep the effects, or fit the "
                    "model in differences."
                )
                notes.append(caution("residuals-near-unit-root", text))
        super().__init__(model, method.upper(), statistic, df, bootstrap, notes)

    def _method(self, name: Namer) -> list[str]:
        return [
            f"We test whether {regression_words(self, name)}, needs the entity effects, by "
            f"{_NAMES[self.method]}."
        ]

    def _finding(self, rejected: bool) -> str:
        if not rejected:
            return "There is no evidence of entity effects beyond the errors' serial correlation."
        if self.model.specification.has("entity"):
            return "There are entity effects. The model has them, so nothing need be done."
        return "There are entity effects. hausman_test says whether they bias a fit without them."
