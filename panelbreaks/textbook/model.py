"""The regression behind a textbook test, from a fit or a formula."""

from dataclasses import replace
from typing import Any, Literal, Self, Unpack

import patsy

from panelbreaks.core import options
from panelbreaks.core.base.fitted import read_fit
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.data.lags import is_dynamic
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, warn
from panelbreaks.core.options import Missing
from panelbreaks.core.regression.random_effects import without_entity_effects
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.specification import SharedOptions, Specification

#: The options that no test here can honour, and the value that leaves each out.
_REFUSED = {"weights": None, "entity_trends": 0, "csa": None, "fixed": None}


class TextbookOptions(SharedOptions, total=False):
    """The options that replace a fit's own."""

    effects: Literal["entity", "twoway", "time", "none"]


class TextbookTest(RegressionModel):
    """A regression with one slope for all entities, with their effects or without."""

    allowed_effects = ("entity", "twoway", "time", "none")
    fits_its_panel = False

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Missing = "drop",
        effects: str = "entity",
        **shared: Unpack[SharedOptions],
    ) -> None:
        panel = self._specify(endog, exog, entity, time, missing, Specification(effects, **shared))
        for name, without in _REFUSED.items():
            if getattr(self, name):
                raise OptionError(
                    f"The textbook tests are not defined for a model with {name}. To test the "
                    f"model without, pass {name}={without}."
                )
        if is_dynamic(panel):
            raise OptionError(
                "The textbook tests need strictly exogenous regressors, and a lagged outcome is "
                "not one. diagnose checks such a model."
            )
        panel.require("The test", periods=2)
        self.attach(self._trimmed(panel, self.n_entity_terms + 1, "The test"))

    @classmethod
    def of(cls, fit: Any, data: Any, env: patsy.EvalEnvironment, **given: Any) -> Self:
        """The model of a formula or a fitted result, with the options that were ``given``."""
        if isinstance(fit, str):
            return cls.from_formula(fit, data, eval_env=env, **given)
        if given.pop("subset") is not None:
            raise OptionError("subset applies only to a formula; a fitted result has its own rows.")
        if options.choice("missing", given.pop("missing"), ["drop", "raise"]) == "raise":
            warn("missing='raise' has no effect on a fitted result, which has chosen its rows.")
        found = read_fit(fit, data, given.pop("entity"), given.pop("time"), env.namespace)
        found = found.changed(**given)
        divided = found.options.keys() & {"groups", "break_dates"}
        if divided or getattr(fit, "is_mean_group", False):
            raise OptionError(
                "The textbook tests are for one slope for all entities and periods, which this fit "
                "does not have. Give them a pooled fit, or the formula."
            )
        model = cls(found.panel, None, **found.options)
        model.formula = found.panel.formula
        return model

    def _without_instruments(self, panel: Panel) -> str:
        return "The textbook tests are for least squares, and cannot take instruments."

    def pooled(self) -> Regression:
        """The regression without entity effects; centred if it has an intercept, to keep digits."""
        pooled, panel = without_entity_effects(self.regression()), self.panel
        if not pooled.terms.constant:
            return pooled
        means = panel.x.sum(axis=(1, 2), keepdims=True) / panel.nobs
        return replace(pooled, panel=replace(panel, x=panel.x - means * panel.mask))

    def refuse_absorbed(self, test: str) -> None:
        """Raise if the model has effects other than the entities' and the periods'."""
        if self.absorb:
            raise OptionError(
                f"{test} takes entity and time effects only. Write {self.absorb[0]} into the "
                "formula as dummies, or leave it out."
            )
