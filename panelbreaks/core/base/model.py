"""The base class of every test."""

from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import Model

from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.base.keywords import check_keywords, declare
from panelbreaks.core.base.stated import build, kept_dummies
from panelbreaks.core.data.averages import named_terms
from panelbreaks.core.data.formula import Column, parse
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.sample import panel_from_arrays, panel_from_formula
from panelbreaks.core.errors import DataError, OptionError, listing
from panelbreaks.core.options import Missing
from panelbreaks.core.results import migration


class FormulaCall(NamedTuple):
    """What `PanelModel.from_formula` was given besides the formula and the model's options."""

    data: Any
    entity: Any
    time: Any
    missing: str
    environment: patsy.EvalEnvironment


class PanelModel(Model):
    """A statsmodels model on a panel. A subclass reads a `Panel`, trims it and attaches it."""

    _one_series: ClassVar[bool] = False
    #: The values that the option ``effects`` takes, if the model has it.
    allowed_effects: ClassVar[tuple[str, ...]] = ()
    takes_instruments: ClassVar[bool] = False
    #: The names of a result's coefficients, where they are not the regressors'.
    _param_names: list[str] | None = None
    formula: str | None = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        declare(cls)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Missing = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        **options: Any,
    ) -> Self:
        """Build the model from a formula and a long DataFrame.

        Parameters
        ----------
        formula : str
            A patsy formula. ``L(x, k=1)`` and ``D(x, k=1)`` are lags and differences within an
            entity, by the time variable. Effects and trends follow a bar, as in
            ``y ~ x | firm[year] + region^year``, or are written as dummies.
        data : DataFrame
            pandas or polars, one row per entity and period. It is never changed.
        subset : boolean mask or index labels, optional
            The rows to estimate on. Lags still see the others.
        drop_cols : list of str, optional
            Columns of the design to leave out.
        entity, time : str, optional
            Columns or index levels; ``entity`` may be a list. By default, the two levels of a
            MultiIndex.
        missing : {"drop", "raise"}
            What to do about missing values. Rows lost to lags are always dropped and counted.
        eval_env : int or patsy.EvalEnvironment
            Where the formula finds names that are not columns: 0 is the caller, 1 its caller.
        **options
            The options of the class's constructor.
        """
        check_keywords(cls, options)
        environment = patsy.EvalEnvironment.capture(eval_env, reference=1)
        auxiliary = {name: options.pop(name, None) for name in ("weights", "absorb", "cluster")}
        panel = panel_from_formula(
            formula,
            data,
            environment,
            entity=entity,
            time=time,
            subset=subset,
            drop_cols=drop_cols,
            missing=missing,
            extra_terms=cls._extra_terms(options),
            one_series=cls._one_series,
            keep_dummies=kept_dummies(options),
            auxiliary=auxiliary,
            keep_rows=options.get("csa_sample") == "all",
        )
        model = cls._built(panel, options, FormulaCall(data, entity, time, missing, environment))
        model.formula = formula
        return model

    @classmethod
    def _built(cls, panel: Panel, options: dict[str, Any], call: FormulaCall) -> Self:
        """The model on a formula's sample. A subclass may read more from the ``call``."""
        return build(cls, panel, options)

    @classmethod
    def _extra_terms(cls, options: dict[str, Any]) -> list[str]:
        """Terms that the options name, which the formula must evaluate even if it omits them."""
        return named_terms(options.get("csa"))

    def _read(
        self,
        endog: Any,
        exog: Any,
        entity: Any,
        time: Any,
        missing: str,
        *,
        keep_rows: bool = False,
    ) -> Panel:
        if isinstance(endog, Panel):
            if endog.endogenous and not self.takes_instruments:
                raise OptionError(self._without_instruments(endog))
            return endog
        return panel_from_arrays(
            endog,
            exog,
            entity=entity,
            time=time,
            missing=missing,
            one_series=self._one_series,
            keep_rows=keep_rows,
        )

    def _without_instruments(self, panel: Panel) -> str:
        """Why this model refuses an instrumented regression, and what runs in its place."""
        name = type(self).__name__
        text = f"{name} cannot take instruments. PanelRegression and diagnose can."
        if not getattr(self, "fits_its_panel", False):
            return text
        return (
            f"{text} With res as PanelRegression's fit of the same model, test the two "
            "least-squares regressions that 2SLS rests on:\n"
            f"    pb.{name}.from_fit(res.first_stage[{panel.endogenous[0]!r}]).fit()\n"
            f"    pb.{name}.from_fit(res.reduced_form).fit()"
        )

    def _require_regressors(self, panel: Panel) -> None:
        if not panel.names:
            raise DataError(
                f"{type(self).__name__} tests slopes, so it needs at least one regressor "
                "besides the intercept, as in 'y ~ x'."
            )

    def attach(self, panel: Panel) -> None:
        """Fix the estimation sample. No test needs its long form, which is built on request."""
        self.panel = panel
        self.k_constant = 0
        self._data_attr = ["exog", "endog", "data.exog", "data.endog"]
        self._data_attr += ["data.orig_endog", "data.orig_exog"]
        self._init_keys: list[str] = []

    @cached_property
    def data(self) -> Any:
        """statsmodels' record of the sample, in the caller's row order."""
        panel = self.panel
        cells, index = panel.row_cells()
        endog = pd.Series(np.take(panel.y, cells), index, name=panel.outcome, copy=False)
        exog = None
        if panel.names:
            values = np.take(panel.x.reshape(len(panel.x), -1), cells, axis=1)
            exog = pd.DataFrame(values.T, index, panel.names, copy=False)
        data = self._handle_data(endog, exog, "none", False)
        if self._param_names is not None:
            data.param_names = self._param_names
        return data

    @cached_property
    def endog(self) -> Any:
        """The outcome, in the caller's row order, as ``resid`` and ``fittedvalues`` are."""
        return self.data.endog

    @cached_property
    def exog(self) -> Any:
        """The regressors, without a constant, in the caller's row order; None if there are none."""
        return self.data.exog

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self.panel.outcome

    @property
    def exog_names(self) -> list[str] | None:
        """The regressors' names; on a result's model, those of its coefficients."""
        return list(self._param_names or self.panel.names) or None

    def predict(self, params: Any, exog: Any = None) -> FloatArray:
        """The regressors times ``params``, without any effects; a result's ``predict`` adds them.

        ``exog`` has the columns of ``model.exog``, which is the default.
        """
        names, model = self.panel.names, type(self).__name__
        if not names:
            raise OptionError(f"This {model} has no regressors, so it has nothing to predict.")
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        if isinstance(exog, pd.DataFrame) and set(names) <= set(exog.columns):
            exog = exog[names]
        exog = self.exog if exog is None else exog
        if exog is None:
            raise OptionError("This model's data were removed by remove_data(); pass exog.")
        if np.shape(params) != (len(names),) or np.shape(exog)[-1:] != (len(names),):
            raise OptionError(
                f"{model}.predict takes one slope and one column for each of {listing(names)}. "
                "For a data frame, effects, or slopes that change, use the result's predict."
            )
        return np.asarray(exog, dtype=float) @ np.asarray(params, dtype=float)

    def __getstate__(self) -> dict[str, Any]:
        return _without_long_form(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1.0 saved the long form, sorted by entity and period.
        self.__dict__.update(_without_long_form(migration.renamed(state)))
        panel = self.panel
        if self.formula and panel.design is None and panel.spellings is None:
            # It kept no design either, so the formula says which names are the user's own code.
            parsed = parse(self.formula)
            codes = [parsed.outcome, *(term[0] for term in parsed.terms if len(term) == 1)]
            vars(panel)["spellings"] = {code: Column.of_code(code) for code in codes}


def _without_long_form(state: dict[str, Any]) -> dict[str, Any]:
    """A model's attributes less those that the panel gives again; after ``remove_data``, all."""
    if state.get("endog", ...) is None:
        return state
    return {name: value for name, value in state.items() if name not in ("data", "endog", "exog")}
