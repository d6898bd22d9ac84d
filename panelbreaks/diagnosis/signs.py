"""What a regression's data show, whatever the user's seed.

The checks read only this, so neither they nor the verdict depend on the seed, or on which tests
were asked for.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from panelbreaks.core.algebra.linalg import inverse, pooled_gram
from panelbreaks.core.arrays import BoolArray, FloatArray, spread_sample
from panelbreaks.core.data.formula import Column
from panelbreaks.core.data.lags import lag_structure
from panelbreaks.core.errors import DataError, PanelError
from panelbreaks.core.inference.autoregression import fit_autoregression
from panelbreaks.core.inference.exogeneity import feedback_pvalue
from panelbreaks.core.regression import derived
from panelbreaks.dependence.model import cd_test
from panelbreaks.diagnosis import series
from panelbreaks.diagnosis.breakdates import with_clear_breaks
from panelbreaks.diagnosis.candidate import OWN_SHARE, Candidate, Change, fitted, remembered
from panelbreaks.diagnosis.estimates import pvalue_of
from panelbreaks.diagnosis.influence import leverage_points

#: Four questions can raise a false alarm by rejecting: common shocks, feedback, slope
#: heterogeneity and change. Each gets a quarter of alpha, and so does every other test.
SHARES = 4
_FEWEST_EXITS = 5
#: The errors' autocorrelation is measured on at most this many entities.
_ENOUGH_ENTITIES = 2000
#: A square adds nothing if the regressors explain all but this share of it.
_KNOWN_SQUARE = 1e-6
_EXIT = "last_period_before_exit"


@dataclass(frozen=True)
class TermTest:
    """A t test of terms that were added to a model, and how that model differs from the user's."""

    pvalue: float
    changes: tuple[Change, ...]


class Signs:
    """The signs of each misspecification. Each is worked out when it is first asked for.

    Attributes
    ----------
    within : Candidate
        The user's model, with entity effects if the focus has a slope beside them.
    """

    def __init__(self, own: Candidate, alpha: float) -> None:
        self.own, self.alpha, self.level = own, alpha, alpha / SHARES
        self.within = fitted(lambda: own.within) or own
        self._broken: dict[Candidate, Candidate | None] = {}

    def broken(self, model: Candidate) -> Candidate | None:
        """A model by regime, if its slopes clearly change. A policy's mean effect is left whole."""
        if model not in self._broken:
            only_policy = model.policy is not None and len(model.focus) == 1
            self._broken[model] = None if only_policy else with_clear_breaks(model, self.alpha)
        return self._broken[model]

    @cached_property
    def start(self) -> Candidate:
        """The model that the tests start from.

        A break leaves residuals that move together and persist, and makes slopes look unequal. So
        where there is a clear one, the other findings must stand beside its regimes.
        """
        return self.broken(self.within) or self.within

    @cached_property
    def dependence(self) -> Any:
        """The test of cross-section dependence in the residuals, or why it could not run."""
        return _dependence(self.start)

    @property
    def shares_shocks(self) -> bool:
        """Whether that test rejects."""
        return getattr(self.dependence, "pvalue", 1.0) <= self.level

    @property
    def rules_out_shocks(self) -> bool:
        """Whether that test could have rejected, and is far from it."""
        return getattr(self.dependence, "has_power", False) and self.dependence.pvalue > self.alpha

    @cached_property
    def _beside_shocks(self) -> tuple[Candidate, bool]:
        """The model with time effects, or if need be averages; and whether shocks remain."""
        start = model = self.start
        remains = self.shares_shocks
        remedies = [] if start.timed else [lambda: start.with_time]
        if start.policy is None:
            remedies.append(lambda: start.with_averages)
        for remedy in [] if start.specification.csa else remedies:
            richer = fitted(remedy) if remains else None
            if richer is not None and richer.focus.keys() == start.focus.keys():
                # The finding stands either way, so going on to averages is no further false alarm.
                level = self.level if richer.specification.csa else self.alpha
                model, remains = richer, getattr(_dependence(richer), "pvalue", 1.0) <= level
        return model, remains

    @property
    def model(self) -> Candidate:
        """`start`, with what takes up its common shocks."""
        return self._beside_shocks[0]

    @property
    def shocks_remain(self) -> bool:
        """Whether the residuals of that model still move together."""
        return self._beside_shocks[1]

    @cached_property
    def errors(self) -> FloatArray:
        """The outcome (N, T) less the pooled slopes' part of it, on the sample of `model`."""
        model = self.model
        pooled = replace(model, method="pooled") if model.method == "mean-group" else model
        regression = pooled.result.regression()
        if regression.panel.shape != model.model.panel.shape:  # imputation leaves out rows
            regression = pooled.model.regression()
        explained = np.tensordot(pooled.result.params, regression.x, 1)
        return regression.panel.unscaled(regression.y - explained)

    @cached_property
    def errors_persist(self) -> bool:
        """Whether the errors in levels are too near a random walk to rule one out at a glance."""
        panel = self.model.model.panel
        if self.model.dynamic or panel.shape[1] < 3:
            return False
        return not series.plainly_reverts(panel, self.errors)

    @cached_property
    def levels_persist(self) -> bool:
        """Whether the user's own residuals, with all that entities share in them, persist too."""
        fit = self.own.result
        if self.own.dynamic or fit.panel.shape[1] < 3:
            return False
        resid = np.zeros(fit.panel.shape)
        resid.flat[fit.panel.row_cells()[0]] = fit.resid
        return not series.plainly_reverts(fit.panel, resid, time=False)

    @cached_property
    def settles(self) -> bool:
        """Whether the outcome's own lags are clearly short of a unit root, net of their bias."""
        corrected = fitted(lambda: self.model.plain().with_lag_corrected)
        if corrected is None:
            return True
        speed, error = corrected.speed()
        return bool(speed > stats.norm.isf(self.level) * error)

    @cached_property
    def lag_with_serial_errors(self) -> bool:
        """Whether the errors are autocorrelated beside a lagged outcome.

        Slope heterogeneity would make them look so, so each entity has its own slopes if it can.
        """
        model = fitted(lambda: self.model.with_time) or self.model
        if not model.dynamic or not model.has_entity_effects:
            return False
        regression = model.model.regression()
        count, room = (
            model.model.n_entity_terms + len(regression.x),
            OWN_SHARE * series.length(model.panel),
        )
        if count <= room and not model.panel.endogenous:
            own = list(range(len(model.panel.names)))
            regression = regression.changed(own=own, varying=(), cuts=(), groups=None, n_groups=0)
            resid = regression.effects.remove(regression.y)
        else:
            resid = regression.fit().resid
        panel, some = regression.panel, spread_sample(regression.panel.y, _ENOUGH_ENTITIES)
        arrays = resid[some], panel.mask[some], regression.effects.basis[some]
        found = fit_autoregression(*map(panel.on_calendar, arrays), by_entity=False)
        return found.is_clear(dynamic=True, length=series.length(panel))

    @cached_property
    def orders(self) -> list[int]:
        """The orders at which the changes of cointegrated regressors explain the errors.

        Any such order biases a regression in cointegrated levels by 1/T, which in a panel is many
        standard errors (Kao and Chiang 2000). The orders run from one lead to T^(1/3) lags.
        """
        model, panel = self.model, self.model.panel
        if (
            model.dynamic
            or model.jackknife
            or panel.endogenous
            or series.length(panel) < series.LONG
        ):
            return []
        persistent = series.names_of(panel, series.persistent(panel))
        related = np.isin(model.result.regression().names, persistent)
        if self.errors_persist or not (model.result.pvalues[related] <= self.level).any():
            return []
        orders = range(-1, series.lag_count(panel) + 1)
        wider = fitted(lambda: replace(model.plain().with_leads_and_lags(orders), jackknife=False))
        if wider is None:
            return []
        added = np.arange(len(wider.result.params))[len(panel.names) - len(wider.panel.names) :]
        rows = np.eye(len(wider.result.params))[added.reshape(len(orders), -1)]
        pvalues = np.array([float(wider.result.wald_test(each).pvalue) for each in rows])
        if pvalues.min() > self.alpha / len(orders):
            return []
        matter = np.array(orders)[pvalues <= self.alpha]
        return list(range(min(matter.min(), 0), max(matter.max(), 0) + 1))

    def rejects(self, test: TermTest | None) -> bool:
        """Whether a test ran, and rejects at its share of alpha."""
        return test is not None and test.pvalue <= self.level

    @cached_property
    def _beside_outliers(self) -> tuple[TermTest | None, TermTest | None]:
        """`feedback` and `curvature`, which share a sample."""
        model = _without_outliers(self.model)
        return self._feedback(), _curvature(model)

    @property
    def feedback(self) -> TermTest | None:
        """Whether the focus is strictly exogenous. For a policy, its leads ask that."""
        return self._beside_outliers[0]

    @property
    def curvature(self) -> TermTest | None:
        """Whether the squares of the focus belong in the model, outliers aside."""
        return self._beside_outliers[1]

    def _feedback(self) -> TermTest | None:
        """A mistyped value of the regressor would pass for feedback, so outliers are left out. So
        would entity trends, and so a rejection must stand beside them."""
        model = self.model.reduced
        if model.dynamic or model.policy is not None:
            return None
        model = _without_outliers(model)
        regression = model.model.regression()
        own = set(model.columns) - set(model.common)  # no one entity moves a national series
        columns = [j for j, name in enumerate(regression.names) if name in own]
        pvalue = feedback_pvalue(regression, columns)
        if pvalue is None:
            return None
        has_room = model.model.n_entity_terms + 1 <= OWN_SHARE * series.length(model.panel)
        if pvalue <= self.alpha and has_room and not model.specification.entity_trends:
            pvalue = max(pvalue, feedback_pvalue(regression.changed(trend=1), columns) or 0.0)
        return TermTest(pvalue, model.changes)

    @property
    def has_feedback(self) -> bool:
        """Whether feedback gives a bias of order 1/T. If the errors persist, it is larger."""
        return self.rejects(self.feedback) and not self.errors_persist

    @cached_property
    def growth(self) -> TermTest | None:
        """Whether a staggered policy's effect changes with the time since adoption."""
        model, policy = self.within, self.within.policy
        if policy is None or not policy.is_staggered or not model.is_plain:
            return None
        since = (model.panel.positions - policy.dates[:, None]).clip(0) * (policy.dose > 0)
        name = "periods_since_adoption"
        wider = fitted(lambda: model.with_time.with_columns({name: since}))
        return None if wider is None else _added_terms(wider, [name], wider)

    @cached_property
    def attrition(self) -> TermTest | None:
        """Whether the outcome is unusual in an entity's last period before it leaves."""
        wider = fitted(lambda: with_exit(self.within)) if has_exits(self.within) else None
        return None if wider is None else _added_terms(wider, [_EXIT], self.within)

    @cached_property
    def exit_biases(self) -> bool:
        """Whether exit goes with the focus as well as with the error, and so biases its slope."""
        if self.attrition is None or self.attrition.pvalue > self.alpha:
            return False
        model = with_exit(self.within).reduced
        panel = model.panel
        for name in model.columns:
            alone = derived.alone(panel, panel.x[panel.names.index(name)], name)
            turned = derived.with_columns(alone, {_EXIT: panel.x[panel.names.index(_EXIT)]})
            specification = replace(model.specification, csa=None, csa_lags=0, fixed=None)
            test = Candidate(turned, specification, {_EXIT: {_EXIT: 1.0}})
            if (
                test.can_be_fitted()
                and test.result.pvalues[_EXIT] * len(model.columns) <= self.alpha
            ):
                return True
        return False


def _dependence(model: Candidate) -> Any:
    try:
        return cd_test(model.result, progress=False)
    except PanelError as error:
        return str(error)


def _curvature(model: Candidate) -> TermTest | None:
    added = squares(model)
    wider = fitted(lambda: with_squares(model)) if added else None
    return None if wider is None else _added_terms(wider, list(dict(added.values())), model)


def _added_terms(model: Candidate, names: list[str], base: Candidate) -> TermTest | None:
    """The least p-value of the terms that were added to ``base``, times their number."""
    params = model.result.params
    rows = np.eye(len(params))[params.index.isin(names)]
    if not len(rows):
        return None
    least = min(pvalue_of(model.result, row) for row in rows)
    return TermTest(min(1.0, least * len(rows)), base.changes)


@remembered
def _without_outliers(model: Candidate) -> Candidate:
    """Without the rows in which a measured column of the focus is far out."""
    regression, measured = model.model.regression(), set(model.columns) - set(model.dummies)
    columns = [j for j, name in enumerate(regression.names) if name in measured]
    if not columns:
        return model
    net_x = np.tensordot(inverse(pooled_gram(regression.net_x))[columns], regression.net_x, 1)
    outliers = regression.panel.rows[leverage_points(regression.panel, net_x)[1]]
    if not len(outliers):
        return model
    return fitted(lambda: model.on_cells(~np.isin(model.panel.rows, outliers), "outliers")) or model


def squares(model: Candidate) -> dict[str, tuple[str, FloatArray]]:
    """The spelling and the values of each measured focus column's square about its mean, if the
    model lacks it."""
    panel = model.panel
    lags = {panel.names[j] for j in lag_structure(panel).lags}
    names = [name for name in model.columns if name not in {*model.dummies, *lags}]
    if not names:
        return {}
    shares = np.square(panel.scaled(1.0 * panel.mask)) / panel.nobs
    x = (panel.x - np.tensordot(panel.x, shares, 2)[:, None, None]) * panel.mask
    bread, found = inverse(pooled_gram(x)), {}
    for name in names:
        j = panel.names.index(name)
        square = np.square(x[j])
        centred = (square - square.sum() / panel.nobs) * panel.mask
        products = np.tensordot(x, centred, 2)
        if products @ bread @ products < (1 - _KNOWN_SQUARE) * np.vdot(centred, centred):
            mean = float(np.vdot(panel.x[j], shares))
            found[name] = f"I(({panel.column(name).number} - {mean:.10g}) ** 2)", square
    return found


@remembered
def with_squares(model: Candidate) -> Candidate:
    """With those squares as controls, so that each slope is the one at the regressor's mean.

    The square of an instrumented regressor is instrumented by those of the instruments.
    """
    added, old = squares(model), model.panel
    wider = model.with_columns(dict(added.values()))
    if endogenous := [spelling for name, (spelling, _) in added.items() if name in old.endogenous]:
        more = squares(model.reduced)
        instruments = dict(more[name] for name in old.instruments if name in more)
        if len(old.instruments) + len(instruments) < len(old.endogenous) + len(endogenous):
            raise DataError("The square has no instrument.")
        spellings = wider.panel.known_spellings | {
            name: Column.of_code(name) for name in instruments
        }
        panel = replace(
            wider.panel,
            endogenous=(*old.endogenous, *endogenous),
            instruments=old.instruments | instruments,
            spellings=spellings,
        )
        wider = replace(wider, panel=panel)
    return wider.changed(Change("with", "its square")).estimable()


def _last_before_exit(model: Candidate) -> BoolArray:
    mask = model.panel.mask
    later = mask[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.asarray(mask & (later == 1) & ~mask[:, -1:] & (later[:, :1] > 1))


def has_exits(model: Candidate) -> bool:
    """Whether enough entities leave before the last period to learn anything from them."""
    return bool(_last_before_exit(model).sum() >= _FEWEST_EXITS)


@remembered
def with_exit(model: Candidate) -> Candidate:
    """With a dummy for an entity's last period before it leaves (Nijman and Verbeek 1992)."""
    wider = model.with_columns({_EXIT: 1.0 * _last_before_exit(model)})
    return wider.changed(Change("with", "a dummy for the period before exit")).estimable()
