"""The result of an instrumented `PanelRegression`, and its tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from panelbreaks.core import options
from panelbreaks.core.covariance.adjusted import UNADJUSTED
from panelbreaks.core.covariance.kinds import estimate_covariance
from panelbreaks.core.covariance.named import bartlett_lags, named_covariance
from panelbreaks.core.errors import OptionError, listing, quietly
from panelbreaks.core.inference import instruments
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import caution, find_note, note
from panelbreaks.core.regression.fits import with_controls
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.report.numerals import fixed
from panelbreaks.core.report.summary import Table, number, probability
from panelbreaks.core.results.labelling import column_label
from panelbreaks.core.results.methods import Namer, joined, stated
from panelbreaks.regression.results import PanelRegressionResults

#: Staiger and Stock's (1997) rule for weak instruments.
WEAK_F = 10.0
#: Above this effective F, the bias is under 10% of its worst case at the 5% level, for any number
#: of instruments (Montiel Olea and Pflueger 2013).
STRONG_F = 23.1
#: The Anderson-Rubin set takes dozens of covariances. With more controls than this, the jackknife
#: of "auto" leaves their slopes as they are.
_MOST_CONTROLS_REFITTED = 30
#: With more instrumented slopes than this, their joint set is not searched.
_MOST_PROJECTED = 3
_CODES = ("weak-instruments", "moderate-instruments", "instruments-rejected", "no-hansen-j")


@dataclass(frozen=True, repr=False)
class Overidentification:
    """Hansen's J, whose null is that every instrument is valid. It is chi-square on ``df``."""

    statistic: float
    df: int
    pvalue: float

    def __repr__(self) -> str:
        return f"Hansen's J({self.df}) = {self.statistic:.2f}, {stated(self.pvalue)}"


@dataclass(frozen=True, repr=False)
class AndersonRubin:
    """A test of the instrumented slopes that holds its size however weak the instruments are.

    Attributes
    ----------
    value : Series
        The slopes under the null.
    statistic, pvalue : float
    df : tuple
        Those of the F law.
    confidence_sets : dict
        For each instrumented slope, the intervals (lower, upper) that are not rejected at level
        ``alpha``. A set may be unbounded, in two pieces, or empty if the instruments disagree.
        With two or three slopes each is a projection of the joint set, and so errs on the wide
        side. With more there are none.
    """

    value: pd.Series
    statistic: float
    df: tuple[int, float]
    pvalue: float
    alpha: float
    confidence_sets: dict[str, list[tuple[float, float]]]

    @property
    def confidence_set(self) -> Any:
        """The intervals of the one instrumented slope; with several, ``confidence_sets``."""
        sets = self.confidence_sets
        return sets[self.value.index[0]] if len(self.value) == 1 else sets

    @property
    def set_words(self) -> str:
        """The confidence sets, as a sentence."""
        if not self.confidence_sets:
            return "anderson_rubin(values) tests any slopes in a way that allows for weakness."
        sets = [f"{_set_words(pieces)} for {name}" for name, pieces in self.confidence_sets.items()]
        return (
            f"The Anderson-Rubin {100 - 100 * self.alpha:g}% confidence set is {'; '.join(sets)}."
        )

    def __repr__(self) -> str:
        null = " and ".join(f"{name} = {value:g}" for name, value in self.value.items())
        text = f"Anderson-Rubin test of {null}: F = {self.statistic:.2f}, {stated(self.pvalue)}."
        return f"{text}\n{self.set_words}" if self.confidence_sets else text


def _set_words(pieces: list[tuple[float, float]]) -> str:
    words = [
        f"{'(-inf' if np.isinf(low) else '[' + number(low)}, "
        f"{'inf)' if np.isinf(high) else number(high) + ']'}"
        for low, high in pieces
    ]
    return " and ".join(words) or "empty (the instruments disagree)"


class InstrumentedResults(PanelRegressionResults):
    """The result of `PanelRegression` with instruments.

    Its tests of the instruments follow ``cov_type``, and are those of the pooled regression.

    Attributes
    ----------
    first_stage_f : Series
        The effective F of each instrumented slope (Montiel Olea and Pflueger 2013). With several,
        each is conditional on the others (Sanderson and Windmeijer 2016). Under "auto" it has the
        "CRV1" errors that the field reports; weakness under either kind is a caution.
    effective_f : float
        The smallest of those.
    overidentification : Overidentification or None
        None if there is no instrument to spare, and for a mean group.
    """

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._test_instruments()

    def get_robustcov_results(
        self, cov_type: str = "auto", bandwidth: int | None = None, *, neighbours: bool = True
    ) -> Self:
        twin = super().get_robustcov_results(cov_type, bandwidth, neighbours=neighbours)
        twin.notes = [each for each in twin.notes if not find_note([each], *_CODES)]
        for name in "first_stage", "reduced_form":
            twin.__dict__.pop(name, None)
        twin._test_instruments()
        return twin

    @property
    def _is_least_squares(self) -> bool:
        return False

    def _cov_types(self) -> list[str]:
        kinds = super()._cov_types()
        return kinds if self.is_mean_group else [k for k in kinds if k != "nonparametric"]

    @property
    def _pooled_kind(self) -> str:
        return "auto" if self.is_mean_group else self.cov_type

    @cached_property
    def first_stage(self) -> dict[str, PanelRegressionResults] | None:
        """For each instrumented slope, the regression of its term on the instruments and controls.

        None after `remove_data`.
        """
        if self._resid is None:
            return None
        return {name: self._fit_on_instruments(name) for name in self.first_stage_f.index}

    @cached_property
    def reduced_form(self) -> PanelRegressionResults | None:
        """The regression of the outcome on the instruments and controls."""
        return None if self._resid is None else self._fit_on_instruments(self.panel.outcome)

    def _fit_on_instruments(self, outcome: str) -> PanelRegressionResults:
        with quietly():
            model = self.model.on_instruments(outcome)
            return model.fit(cov_type=self._pooled_kind, bandwidth=self._lags)

    def _on_instruments(self, *, brief: bool = False) -> instruments.OnInstruments:
        """What fits any outcome on the first stage; ``brief`` partials many controls out."""
        regression = self.model.on_instruments(self.panel.outcome).regression()
        controls = [name for name in regression.names if name in self.params.index]
        if brief and len(controls) > _MOST_CONTROLS_REFITTED:
            regression = with_controls(regression, controls)
        covariance = partial(
            estimate_covariance,
            regression=regression,
            lags=bartlett_lags(self._pooled_kind, self._lags, self.n_periods),
            neighbours=self._neighbours,
        )
        excluded = [name for name in regression.names if name not in controls]
        return instruments.OnInstruments(regression, excluded, self._pooled_kind, covariance)

    def _test_instruments(self) -> None:
        regression, fits = self._fitted_regression(), self._on_instruments()
        columns = np.flatnonzero(regression.endogenous).tolist()
        spare, strength, tables = len(fits.excluded) - len(columns), [], []
        for j in columns:
            net = regression.net_x[j]
            params, covariance = found = fits.fit(net)
            tables.append(pd.DataFrame({"coef": params, "error": covariance.errors}, fits.excluded))
            if len(columns) > 1:
                found = fits.fit(net := instruments.net_of_other_endogenous(regression, j))
            usual = fits.fit(net, "CRV1") if fits.cov_type == "auto" else found
            strength.append([fits.effective_f(*usual), fits.effective_f(*found)])
        names, scale = self.params.index[columns], len(fits.excluded) / (spare + 1)
        self.first_stage_f, self._own_f = (
            pd.Series(f, names) for f in scale * np.array(strength).T
        )
        self.effective_f = float(self.first_stage_f.min())
        self._first_coefficients = dict(zip(names, tables, strict=True))
        self.overidentification: Overidentification | None = None
        if self.is_mean_group:
            self.notes += self._entity_notes(regression)
            return
        self.notes += self._strength_notes(regression)
        if spare:
            self._test_overidentification(regression, spare)

    def _fitted_regression(self) -> Regression:
        self._errors  # noqa: B018 - says so if the data were removed
        return self.regression()

    def _strength_notes(self, regression: Regression) -> list[str]:
        least = np.minimum(self.first_stage_f, self._own_f)
        weakest, strength = least.idxmin(), least.min()
        found = f"the effective F of {weakest} is {self.first_stage_f[weakest]:.3g}"
        if strength < self.first_stage_f[weakest]:
            found += f" with clustered errors and {strength:.3g} with the default ones"
        if strength >= STRONG_F:
            return []
        if strength >= WEAK_F:
            text = (
                f"The instruments are of moderate strength: {found}, and it takes {STRONG_F} to "
                "rule out a bias of 10%. anderson_rubin() holds at any strength."
            )
            return [note("moderate-instruments", text, effective_f=self.effective_f)]
        test = self._anderson_rubin(regression, 0, 0.05)
        text = (
            f"The instruments are weak: {found}, against a rule of {WEAK_F:g}. 2SLS is then "
            f"biased, and its interval may be far too short. {test.set_words}"
        )
        values = {"effective_f": self.effective_f, "confidence_set": test.confidence_set}
        return [caution("weak-instruments", text, **values)]

    def _entity_notes(self, regression: Regression) -> list[str]:
        medians = pd.DataFrame(instruments.entity_f(regression)).median()
        median = float(medians.fillna(0.0).min())
        if median >= WEAK_F:
            return []
        text = (
            f"The entities' own instruments are weak: their median first-stage F is {median:.3g}, "
            f"below {WEAK_F:g}, so their slopes are biased and a few can swing the mean. fit() "
            "pools the first stage."
        )
        return [caution("weak-instruments", text, median_f=median)]

    def _test_overidentification(self, regression: Regression, spare: int) -> None:
        kind = (
            "cluster" if self.cov_type == "auto" else UNADJUSTED.get(self.cov_type, self.cov_type)
        )
        lags = bartlett_lags(kind, self._lags, self.n_periods)
        nobs = self.df_resid + len(self.params)  # less what the effects use up
        meat = partial(named_covariance, cov_type=kind, lags=lags, df=nobs)
        resid = regression.fit().resid if self.jackknife else self._errors
        statistic = instruments.hansen_j(regression, resid, meat)
        if statistic is None:
            text = "Hansen's J was not computed: there are too few clusters for the instruments."
            self.notes.append(note("no-hansen-j", text))
            return
        test = Overidentification(statistic, spare, float(stats.chi2.sf(statistic, spare)))
        self.overidentification = test
        if test.pvalue < 0.05:
            text = (
                f"The instruments give different slopes ({test!r}): one is not valid, or the "
                "effect differs among those whom they move."
            )
            self.notes.append(caution("instruments-rejected", text, pvalue=test.pvalue))

    def anderson_rubin(self, value: Any = 0, alpha: float = 0.05) -> AndersonRubin:
        """Test the instrumented slopes in a way that weak instruments do not distort.

        Under the null, the instruments explain nothing of the outcome less ``value`` times the
        instrumented terms (Anderson and Rubin 1949). The test takes this result's ``cov_type``.

        Parameters
        ----------
        value : float, list or dict
            The slope under the null: one for all instrumented terms, or one for each.
        alpha : float
            The level of the confidence set.
        """
        if self.is_mean_group:
            raise OptionError("anderson_rubin tests a slope that all entities share. Use fit().")
        alpha = options.number("alpha", alpha, 0, 1)
        return self._anderson_rubin(self._fitted_regression(), value, alpha)

    def _anderson_rubin(self, regression: Regression, value: Any, alpha: float) -> AndersonRubin:
        names, fits = self.first_stage_f.index, self._on_instruments(brief=True)
        try:
            null = pd.Series(value, names, dtype=float)
        except (TypeError, ValueError):
            null = pd.Series([np.nan])
        if not np.isfinite(null).all() or (isinstance(value, dict) and len(value) > len(names)):
            raise OptionError(
                f"value must be one number, or one for each of {listing(names)}; got {value!r}."
            )
        y, x = regression.effects.remove(regression.y), regression.net_x[regression.endogenous]
        statistic, df, pvalue = fits.joint_test(y - np.tensordot(null.to_numpy(), x, 1))
        centres = self.params[names].to_numpy()
        scales = 2 * np.fmax(self.bse[names].to_numpy(), 1e-9 * np.abs(centres))
        columns = np.r_[[y - np.tensordot(centres, x, 1)], -scales[:, None, None] * x]
        tests: list[Callable[[float, float], float]] = []
        if len(names) == 1:
            tests = [lambda c, s: fits.joint_test(c * columns[0] + s * columns[1])[2]]
        elif len(names) <= _MOST_PROJECTED:
            tests = fits.projected_tests(columns)
        sets = {
            name: instruments.confidence_set(test, centre, scale, alpha)
            for name, test, centre, scale in zip(names, tests, centres, scales, strict=False)
        }
        return AndersonRubin(null, statistic, (len(fits.excluded), df), pvalue, alpha, sets)

    @property
    def estimator(self) -> str:  # type: ignore[override]
        if self.is_mean_group or self.model.csa:
            return f"{super().estimator}, 2SLS"
        return "2SLS"

    def _estimator_words(self) -> str:
        if self.is_mean_group:
            return f"{super()._estimator_words()}, each by two-stage least squares"
        return f"by {'weighted ' if self.model.weights else ''}two-stage least squares"

    def _listed(self, columns: Any, name: Namer) -> str:
        return joined([column_label(self.panel, column, name) for column in columns])

    def _method(self, name: Namer) -> list[str]:
        panel = self.panel
        sentences = [
            f"We instrument {self._listed(panel.endogenous, name)} by "
            f"{self._listed(panel.instruments, name)}."
        ]
        strength = (
            f"The {'pooled ' * self.is_mean_group}first stage has an effective F (Montiel Olea and "
            f"Pflueger 2013) of {joined([f'{f:.1f}' for f in self.first_stage_f])}"
        )
        if len(self.first_stage_f) > 1:
            strength += (
                ", each net of the other instrumented terms, which is this library's own "
                "combination of that statistic with Sanderson and Windmeijer (2016)"
            )
        sentences.append(f"{strength}.")
        if test := self.overidentification:
            sentences.append(
                "The test of the overidentifying restrictions (Hansen 1982) gives "
                f"J({test.df}) = {test.statistic:.2f}, {stated(test.pvalue)}."
            )
        return [*super()._method(name), *sentences]

    def facts(self, name: Namer = str) -> list[Fact]:
        panel, test = self.panel, self.overidentification
        instrumented, excluded = (
            self._listed(c, name) for c in (panel.endogenous, panel.instruments)
        )
        strength = fixed(self.effective_f, 1)
        if len(self.first_stage_f) > 1:
            strength = ", ".join(fixed(f, 1) for f in self.first_stage_f)
        facts = [
            *super().facts(name),
            Fact("Instrumented", instrumented, instrumented),
            Fact("Instruments", excluded, excluded),
            Fact("Effective F", strength, strength),
        ]
        if test is not None:
            words = f"{test.statistic:.2f} on {test.df} df, {stated(test.pvalue)}"
            facts += [Fact("Hansen's J", words), Fact("J p-value", "", probability(test.pvalue, 3))]
        return facts

    def _tables(self, alpha: float) -> Sequence[Table]:
        first_stages = [
            Table(
                [[name, number(row.coef), number(row.error)] for name, row in table.iterrows()],
                ["", "coef", "std err"],
                f"First stage of {term}",
            )
            for term, table in self._first_coefficients.items()
        ]
        return [*super()._tables(alpha), *first_stages]
