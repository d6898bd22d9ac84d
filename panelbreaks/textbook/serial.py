"""Wooldridge's test for serial correlation, as Stata's ``xtserial`` computes it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.estimators import pooled_weights
from panelbreaks.core.arrays import FloatArray, einsum
from panelbreaks.core.data.differences import differences, follows
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError
from panelbreaks.core.inference.bootstrap import Draw, Engine
from panelbreaks.core.inference.resampler import is_short
from panelbreaks.core.inference.resampling import signs
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import caution
from panelbreaks.core.regression.random_effects import WithinFit
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.results.methods import regression_words
from panelbreaks.textbook import draws
from panelbreaks.textbook.results import NOTHING_TO_DO, TextbookResults
from panelbreaks.textbook.whitening import difference_products, lagged

#: The autocorrelation in levels beyond which robust standard errors are not enough.
NEAR_UNIT_ROOT = 0.9


def _first_differences(pooled: Regression) -> tuple[FloatArray, FloatArray]:
    """The residuals (N, T) of the regression in first differences, and those of its slopes in
    levels."""
    within, cells = WithinFit(pooled), follows(pooled.panel)
    dummies = replace(pooled, part=cells).changed(absorbed=()).effects
    y, x = dummies.remove(differences(within.y, cells)), differences(within.x, cells)
    x = dummies.remove_each(x)
    slopes = np.tensordot(pooled_weights(x), y, 2)
    return y - np.tensordot(slopes, x, 1), within.y - np.tensordot(slopes, within.x, 1)


def _by_period(panel: Panel, resid: FloatArray) -> Draw:
    """Draws of one half plus the autocorrelation of the differences of the signed levels."""
    cells = follows(panel, follows(panel))
    now, before, earlier = (lagged(resid, lag) * cells for lag in range(3))
    first, second = einsum("nt,nt->t", now, before), einsum("nt,nt->t", now, earlier)
    lags = einsum("nt,nt->t", before, earlier)
    once, twice = np.vdot(before, before), np.vdot(earlier, earlier)

    def draw(rng: np.random.Generator, count: int) -> FloatArray:
        w = signs(rng, count, len(first))
        products = (w * lagged(w)) @ first - (w * lagged(w, 2)) @ second + (twice - once) / 2
        return products / (once + twice - 2 * lagged(w * lagged(w)) @ lags)

    return draw


class SerialResults(TextbookResults):
    """The result of `serial_test`."""

    _title, short_title = "Wooldridge test for serial correlation", "Serial correlation"
    null_hypothesis = "The errors have no serial correlation beyond the entity effects."
    alternative_hypothesis = "They are serially correlated."
    _plotted, _under_null = "autocorrelation of the differences", -0.5
    _drawn = "It gives the residuals of each {unit} one random sign."
    rejection_is_harmless = True

    def __init__(self, model: Any, engine: Engine | None) -> None:
        panel, pooled = model.panel, model.pooled()
        panel.require("serial_test", periods=3)
        changes, levels = _first_differences(pooled)
        products, squares = difference_products(panel, changes)
        count = int(np.count_nonzero(panel.units.sums(squares)))
        if count < 2:
            raise DataError(
                f"serial_test needs at least 2 {panel.units.nouns[1]} with 3 consecutive periods; "
                f"the sample has {count}."
            )
        self.autocorrelation = slope = float(products.sum() / squares.sum())
        self.by_entity = pd.Series(products, panel.entities) / squares
        variance = np.square(panel.units.sums(products - slope * squares)).sum()
        statistic = (products + squares / 2).sum() ** 2 / variance * (count - 1) / count
        bootstrap, notes = None, list[str]()
        if engine is not None:
            if is_short(panel):
                changes, levels = _first_differences(pooled.changed(time=True))
                products, squares = difference_products(panel, changes)
                draw = draws.by_unit(panel, (products + squares / 2) / squares.sum(), levels)
            else:
                draw = _by_period(panel, levels)
            observed = products.sum() / squares.sum() + 0.5
            bootstrap = draws.run(panel, engine, draw, lambda d: statistic * (d / observed) ** 2)
            notes += draws.shared_shock_cautions(pooled)
        if 1 + 2 * slope > NEAR_UNIT_ROOT:
            text = "The residuals are close to a unit root. Consider a model in differences."
            notes.append(caution("residuals-near-unit-root", text, against="rejection"))
        super().__init__(model, "F", statistic, (1, count - 1), bootstrap, notes)

    def _facts(self) -> Sequence[tuple[str, str] | Fact]:
        text = f"{self.autocorrelation:.3f} in the differenced residuals; -0.5 under the null"
        return [*super()._facts(), ("Autocorrelation", text)]

    def _method(self, name: Namer) -> list[str]:
        return [
            f"We test {regression_words(self, name)}, for serial correlation, by the "
            "autocorrelation of its residuals in first differences (Wooldridge 2010; Drukker 2003)."
        ]

    def _finding(self, rejected: bool) -> str:
        if not rejected:
            return "There is no evidence of serial correlation."
        if 1 + 2 * self.autocorrelation > NEAR_UNIT_ROOT:
            return "The errors are serially correlated, and very persistent."
        return f"The errors are serially correlated. {NOTHING_TO_DO}"
