"""The modified Wald test for groupwise heteroskedasticity, as in Stata's ``xttest3``."""

from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.errors import DataError, counted, listing
from panelbreaks.core.inference.bootstrap import Bootstrap, Engine
from panelbreaks.core.inference.resampler import is_short
from panelbreaks.core.records.notes import note
from panelbreaks.core.regression.random_effects import WithinFit
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.results.methods import regression_words
from panelbreaks.textbook import draws
from panelbreaks.textbook.results import NOTHING_TO_DO, TextbookResults
from panelbreaks.textbook.whitening import Whitening

#: The square of a variance has an unbiased estimate from this many values.
_LEAST = 4


def _products_of_squares(values: FloatArray, cells: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The squared deviations (N, T) from each entity's mean, less their period's mean; and their
    `pair_products` (N,), which have mean zero for independent values of any one distribution.

    An entity's squares share its estimated mean, and so are correlated. That is undone by putting
    the unbiased estimate of the variance's square in place of their own mean product.
    """
    cells = cells & (cells.sum(axis=1, keepdims=True) >= _LEAST)
    n = np.maximum(cells.sum(axis=1), _LEAST)
    squares = np.square(values - (values.sum(axis=1) / n)[:, None]) * cells
    second, fourth = np.square(squares.sum(axis=1)), np.square(squares).sum(axis=1)
    unbiased = ((n**2 - 3 * n + 3) * second - n * (n - 1) * fourth) / ((n - 2) * (n - 3))
    squares *= (n / (n - 1))[:, None]
    centred = squares - divide(squares.sum(axis=0), cells.sum(axis=0)) * cells
    return centred, draws.pair_products(centred) - draws.pair_products(squares) + unbiased


def _bootstrap(pooled: Regression, statistic: float, engine: Engine) -> tuple[Bootstrap, list[str]]:
    panel = pooled.panel
    if np.count_nonzero(panel.mask.sum(axis=1) >= _LEAST) < 2:
        raise DataError(
            f"heteroskedasticity_test needs at least 2 entities with {_LEAST} periods for a valid "
            "p-value. bootstrap=None gives the published one."
        )
    within = WithinFit(pooled.changed(time=True) if is_short(panel) else pooled)
    white = Whitening(panel, within.resid, _LEAST)
    # An effect that few entities share takes more of their residuals.
    resid = divide(within.resid, np.sqrt(1 - within.effects.own_share()))
    centred, scores = _products_of_squares(white(resid), white.cells)
    draw = (
        draws.by_unit(panel, scores, resid) if is_short(panel) else draws.pairs_by_period(centred)
    )
    slope = statistic * divide(1.0, np.square(centred.sum(axis=1)).sum())

    def on_scale(drawn: FloatArray) -> FloatArray:
        return statistic + slope * (drawn - scores.sum())

    return draws.run(panel, engine, draw, on_scale, white.words), white.notes


class HeteroskedasticityResults(TextbookResults):
    """The result of `heteroskedasticity_test`."""

    _title = "Modified Wald test for groupwise heteroskedasticity"
    short_title = "Heteroskedasticity"
    null_hypothesis = "The errors have the same variance in all entities."
    alternative_hypothesis = "Their variance differs between entities."
    _plotted = "standard deviation of the residuals"
    _drawn = (
        "It removes the residuals' serial correlation, sums the products of each entity's centred "
        "squares in different periods, and gives each {unit} one random sign."
    )
    rejection_is_harmless = True

    def __init__(self, model: Any, engine: Engine | None) -> None:
        panel, pooled = model.panel, model.pooled()
        panel.require("heteroskedasticity_test", periods=3)
        squares, lengths = np.square(WithinFit(pooled).resid), panel.mask.sum(axis=1)
        own, overall = squares.sum(axis=1) / lengths, squares.sum() / panel.nobs
        noise = (np.square(squares - own[:, None]) * panel.mask).sum(axis=1)
        used = noise > 1e-16 * np.square(np.maximum(own, 1e-8 * overall))
        if used.sum() < 2:
            raise DataError(
                "heteroskedasticity_test needs 2 entities whose residuals vary in size."
            )
        terms = np.square(own - overall) * lengths * (lengths - 1)
        statistic = float((terms[used] / noise[used]).sum())
        self.by_entity = pd.Series(np.sqrt(own), panel.entities)
        self._under_null = float(np.sqrt(overall))
        bootstrap, notes = (None, []) if engine is None else _bootstrap(pooled, statistic, engine)
        if len(out := panel.entities[~used]):
            text = (
                f"The statistic leaves out {counted(len(out), 'entity', 'entities')} whose "
                f"residuals all have one size, as with two periods: {listing(out)}."
            )
            notes.append(note("entities-not-counted", text, entities=list(out)))
        super().__init__(model, "W", statistic, (int(used.sum()),), bootstrap, notes)

    def _method(self, name: Namer) -> list[str]:
        return [
            f"We test {regression_words(self, name)}, for groupwise heteroskedasticity, by the "
            "modified Wald statistic (Baum 2001)."
        ]

    def _finding(self, rejected: bool) -> str:
        if not rejected:
            return "There is no evidence that the variance differs between entities."
        return f"The errors are heteroskedastic. {NOTHING_TO_DO}"
