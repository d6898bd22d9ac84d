"""Build any regression model on a fitted regression, and say what that changes."""

import inspect
from dataclasses import replace
from typing import Any, ClassVar, Self

import patsy

from panelbreaks.core.algebra.effects import Effects, absorbed
from panelbreaks.core.base.fitted import UsersFit, read_fit
from panelbreaks.core.base.keywords import check_keywords
from panelbreaks.core.base.model import PanelModel
from panelbreaks.core.base.stated import with_entity_effects
from panelbreaks.core.data.dummies import without_base_levels
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, listing, warn
from panelbreaks.core.records.notes import note

#: What a fit has if it has each of these options.
_FEATURES = {
    "absorb": "further effects",
    "entity_trends": "entity trends",
    "weights": "weights",
    "cluster": "clusters",
    "csa": "cross-section averages",
    "fixed": "terms with one slope for all",
}
#: Options that only divide the slopes, which a test of slopes puts to the test.
_DIVISIONS = {"break_dates": "regimes", "groups": "groups"}


class TakesFits(PanelModel):
    """Gives a model `from_fit`."""

    #: False if the model fits other terms than its panel's, so that no model can take its results.
    fits_its_panel: ClassVar[bool] = True
    #: Whether `from_fit` keeps a fit's regimes and groups.
    keeps_divided_slopes: ClassVar[bool] = False

    @classmethod
    def from_fit(
        cls, result: Any, data: Any = None, *, entity: Any = None, time: Any = None, **options: Any
    ) -> Self:
        """Build the model on a regression that you have fitted.

        It takes the fit's rows, values, weights, effects, trends and clusters. A test that needs
        entity effects adds them, and says so.

        Parameters
        ----------
        result : fitted result
            Least squares or 2SLS by statsmodels, linearmodels or pyfixest, or one of this package's
            regressions or tests of slopes.
        data : DataFrame, optional
            The frame that was fitted. It is needed if the fit keeps neither the keys nor the
            columns that ``options`` name.
        entity, time : str, optional
            Columns or index levels, or a label for each row. Our own results know theirs, and so
            does a fit on a two-level MultiIndex.
        **options
            The options of the class's constructor. They replace the fit's own, but ``absorb``
            adds to its effects.
        """
        check_keywords(cls, options)
        fit = read_fit(result, data, entity, time, patsy.EvalEnvironment.capture(1).namespace)
        if not cls.keeps_divided_slopes:
            fit = _undivided(cls, fit, options)
        fit = fit.changed(cls._extra_terms(options), **options)
        panel, chosen = _for_model(cls, fit, "effects" in options)
        construct: Any = cls
        model = construct(panel, None, **chosen)
        model.formula = panel.formula
        return model


def _undivided(model: type, fit: UsersFit, given: dict[str, Any]) -> UsersFit:
    """The fit without its regimes or groups. They may have been estimated, so no test takes them
    as known unless its user says so."""
    for name, parts in _DIVISIONS.items():
        if name not in fit.options:
            continue
        panel, options = fit.panel, {k: v for k, v in fit.options.items() if k != name}
        if not given.keys() & {name, name.removesuffix("s")}:
            text = f"{model.__name__} starts from one slope for all, without the fit's {parts}."
            panel = replace(panel, remarks=(*panel.remarks, warn(note("slopes-undivided", text))))
        fit = replace(fit, panel=panel, options=options)
    return fit


def _for_model(model: Any, fit: UsersFit, effects_given: bool) -> tuple[Panel, dict[str, Any]]:
    """The sample and the options, less those that the model lacks and the fit does not use."""
    panel, options = fit.panel, dict(fit.options)
    known = inspect.signature(model.__init__).parameters
    auxiliary = panel.auxiliary
    held = {
        "absorb": auxiliary.absorbed,
        "weights": auxiliary.weights,
        "cluster": auxiliary.clusters,
    } | options
    for name, feature in _FEATURES.items():
        if name not in known and held.get(name):
            raise OptionError(
                f"The fit has {feature}, which {model.__name__} cannot have. PanelRegression and "
                "the tests of slopes can."
            )
    if not effects_given:
        panel, options["effects"] = _with_allowed_effects(model, panel, options["effects"])
    if isinstance(options.get("fixed"), list) and options["effects"] != "none":
        options["fixed"] = [term for term in options["fixed"] if term != "Intercept"]
    return panel, {name: value for name, value in options.items() if name in known}


def _with_allowed_effects(model: Any, panel: Panel, effects: str) -> tuple[Panel, str]:
    if effects in ("none", "time") and effects not in model.allowed_effects:
        panel, effects = with_entity_effects(model, panel, effects)
        panel = _without_absorbed(without_base_levels(replace(panel, intercept=True)), effects)
    if effects not in model.allowed_effects:
        raise OptionError(
            f"The fit has the effects {effects!r}, which {model.__name__} cannot have: its effects "
            f"must be one of {listing(map(repr, model.allowed_effects))}."
        )
    return panel, effects


def _without_absorbed(panel: Panel, effects: str) -> Panel:
    """The sample without the regressors that added entity effects leave nothing of."""
    removed = Effects(panel.mask, time=effects == "twoway")
    lost = absorbed(panel.x, removed.remove_each(panel.x))
    if lost.all():
        raise DataError("Entity effects absorb every regressor, which leaves no slope to test.")
    if not lost.any():
        return panel
    kept, gone = (
        [n for n, out in zip(panel.names, lost, strict=True) if out == is_lost]
        for is_lost in (False, True)
    )
    remark = note("regressors-absorbed", f"The entity effects stand in for {listing(gone, 8)}.")
    return replace(panel, x=panel.x[~lost], names=kept, remarks=(*panel.remarks, remark))
