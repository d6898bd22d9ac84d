"""Labels, summary and plot of `MultipleBreaks`."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.covariance import CovarianceEstimate
from panelbreaks.core.covariance.adjusted import UNADJUSTED
from panelbreaks.core.covariance.named import COV_TYPES, WITH_LAGS, bartlett_lags
from panelbreaks.core.errors import NotAvailableError, OptionError, counted, listing, spell
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.pvalues import LEVELS, bootstrap_pvalue
from panelbreaks.core.records.notes import find_note, note
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number, probability
from panelbreaks.core.results.base import PanelTestResults, only_date
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.core.results.estimates import by_part
from panelbreaks.core.results.methods import (
    Namer,
    held_sentence,
    joined,
    regression_words,
    sign_draws,
)
from panelbreaks.core.results.saving import Outline
from panelbreaks.dating.covariance import Covariance
from panelbreaks.dating.design import RegimeFit
from panelbreaks.dating.intervals import date_moments, date_reach
from panelbreaks.dating.selection import BreakTest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MultipleBreaksResults(CoefficientResults, PanelTestResults):
    """The result of `MultipleBreaks`.

    ``statistic`` is UDmax, or the F test at the given ``breaks`` or ``break_dates``. ``params``
    holds each regime's slopes, named like ``x:regime1``, and then the fixed terms'.

    Attributes
    ----------
    break_dates : tuple
        Each is the last period of the old regime.
    n_breaks, n_breaks_bic : int
        The number used, and the number that BIC would choose.
    ssr : float
        The sum of squared residuals at ``break_dates``.
    fit_by_breaks : DataFrame
        ``ssr``, ``bic`` and the least-squares ``dates`` for each number of breaks.
    tests : DataFrame
        Each test's statistic, asymptotic p-value and critical values; ``pvalue_bootstrap`` is
        NaN for the tests that no decision needed.
    params_by_regime, bse_by_regime : DataFrame
        The breaking slopes by regime, numbered from 1.
    """

    _title = "Multiple breaks (Bai and Perron 1998, 2003)"
    short_title = "Multiple breaks"
    _follow_cov_type = ("bse_by_regime", "_moments")
    null_hypothesis = "The coefficients do not break."

    def __init__(
        self,
        model: Any,
        tests: dict[str, BreakTest],
        headline: str,
        bootstrap: Bootstrap | None,
        notes: list[str],
        *,
        fit: RegimeFit,
        covariance: Covariance,
        partitions: list[tuple[IntArray, float, int]],
        how: str,
        trim: float,
        cov_given: bool = True,
    ) -> None:
        test = tests[headline]
        super().__init__(model, headline, test.statistic, test.law, bootstrap, notes)
        self._test_cov, self.trim, self._how, self._cuts = covariance.kind, trim, how, fit.cuts
        self.n_breaks, self.ssr = len(fit.cuts), fit.ssr
        self.break_dates = self._labels(fit.cuts)
        alternative = f"They have up to {counted(len(partitions) - 1, 'break')} at unknown dates."
        if how == "known":
            alternative = f"They break at {listing(self.break_dates, 10)}."
        elif headline != "UDmax":
            alternative = f"They have {counted(self.n_breaks, 'break')} at unknown dates."
        self.alternative_hypothesis = alternative

        regimes = pd.RangeIndex(1, self.n_breaks + 2, name="regime")
        names = [f"{term}:regime{j}" for j in regimes for term in model.varying]
        names = (names if self.n_breaks else model.varying) + model.fixed
        kind = covariance.kind if cov_given else "auto"
        self._set_coefficients(names, fit.params, fit.resid, fit.df, kind)
        self._lags = covariance.lags if kind in WITH_LAGS else None
        self.params_by_regime = by_part(self.params, regimes, model.varying)
        self._break_tests = tests
        n = self.nobs
        rows = [
            (
                ssr,
                n * np.log(max(ssr, 1e-300) / n) + (n - df + len(cuts)) * np.log(n),
                self._labels(cuts),
            )
            for cuts, ssr, df in partitions
        ]
        counts = pd.Index([len(cuts) for cuts, _, _ in partitions], name="breaks")
        self.fit_by_breaks = pd.DataFrame(rows, counts, ["ssr", "bic", "dates"])
        self.n_breaks_bic = int(self.fit_by_breaks["bic"].idxmin())
        self.__dict__["_moments"] = self._date_moments(fit)
        self._note_vague_dates()

    def _from_format_1(self) -> None:
        self._adopt(self.cov_type)
        self._test_cov = self.cov_type

    @property
    def terms(self) -> Terms:
        return replace(self.model.grid_terms(), cuts=self._cuts.tolist())

    def _covariance(self) -> CovarianceEstimate | FloatArray:
        return super()._covariance() if len(self.params) else np.zeros((0, 0))

    def _use(self, cov_type: str, bandwidth: int | None) -> None:
        super()._use(cov_type, bandwidth)
        self._note_vague_dates()

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Each test's statistic, p-values and asymptotic critical values."""
        tests = self._break_tests
        return pd.DataFrame([_test_row(test) for test in tests.values()], index=list(tests))

    def _settle(self) -> None:
        super()._settle()
        self.tests  # noqa: B018
        self.__dict__.pop("_break_tests", None)

    @cached_property
    def bse_by_regime(self) -> pd.DataFrame:
        """The standard errors of ``params_by_regime``."""
        return by_part(self.bse, self.params_by_regime.index, self.model.varying)

    @cached_property
    def _moments(self) -> FloatArray:
        design = self.model._design(self._cuts)
        return self._date_moments(design.fit(design.regression.y, self._cuts))

    def _date_moments(self, fit: RegimeFit) -> FloatArray:
        if self._how == "known" or not self.n_breaks:
            return np.zeros((0, 2, 2))
        lags = bartlett_lags(self.cov_type, self._lags, self.n_periods)
        kind = UNADJUSTED.get(self.cov_type, self.cov_type)  # Bai's interval is asymptotic
        return date_moments(fit, Covariance(kind, lags, self.panel.clusters))

    def _note_vague_dates(self) -> None:
        stale = find_note(self.notes, "vague-break-date")
        self.notes = [each for each in self.notes if each is not stale]
        if self._how != "known" and self.n_breaks:
            limits = self.break_conf_int()
            if len(vague := limits["date"][~limits["informative"]]):
                text = (
                    f"The 95% interval of {listing(vague)} runs past a neighbouring break or the "
                    "end of the sample, so it says little about the date."
                )
                self.notes.append(note("vague-break-date", text))

    def _labels(self, cuts: IntArray) -> tuple[Any, ...]:
        return tuple(self.panel.label(cut - 1) for cut in cuts)

    @property
    def regimes(self) -> pd.Series:
        """The regime, from 1, of every row of the caller's data, as a categorical Series.

        Rows outside the sample get the regime of their period; rows with no period get NaN.
        """
        if isinstance(self.panel, Outline):
            raise NotAvailableError("regimes needs the rows, which remove_data() dropped.")
        panel = self.panel
        codes = np.searchsorted(panel.times[self._cuts - 1], panel.row_times)
        codes[panel.row_times < 0] = -1
        labels = pd.Categorical.from_codes(codes, np.arange(1, self.n_breaks + 2))
        return pd.Series(labels, index=panel.index, name="regime")

    def break_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for the dates (Bai 1997), clipped to the sample.

        Returns
        -------
        DataFrame
            ``lower``, ``date`` and ``upper`` as time labels. ``informative`` is False where the
            interval runs past a neighbouring break or the end of the sample.
        """
        if self._how == "known":
            raise OptionError(
                "The break_dates were given, not estimated, so they have no interval."
            )
        reach = date_reach(self._moments, options.number("alpha", alpha, 0, 1))
        dates, periods = self._cuts - 1, self.panel.periods
        lower, upper = dates - reach[:, 0], dates + reach[:, 1]
        edges = np.r_[-1, dates, len(periods) - 1]
        columns = {"lower": lower, "date": dates, "upper": upper}
        frame = pd.DataFrame(
            {name: periods[c.clip(0, len(periods) - 1).astype(int)] for name, c in columns.items()}
        )
        frame["informative"] = (lower > edges[:-2]) & (upper < edges[2:])
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="break"))

    @property
    def break_date(self) -> Any:
        """The date, if there is exactly one."""
        return only_date(self.break_dates)

    def reported_dates(self) -> tuple[Any, ...]:
        return self.break_dates

    def _facts(self) -> list[tuple[str, str]]:
        settings = f"{self._test_cov} covariance in the tests"
        count = (
            f"{self.n_breaks}, {'by sequential tests' if self._how == 'sequential' else 'given'}"
        )
        if self._how != "known":
            settings += f", trim {self.trim:g}"
            count += f"; BIC chooses {self.n_breaks_bic}"
        return [
            ("Options", settings),
            ("Breaks", count),
            *self._date_facts("Break date"),
        ]

    def _tables(self, alpha: float) -> list[Table]:
        title = "Slopes by regime, taking the dates as known" if self.n_breaks else "Slopes"
        slopes = self._coefficient_table(title, alpha)
        if self._how == "known":
            return [slopes]
        rows = [
            [
                name,
                number(value),
                probability(p),
                number(critical),
                "" if np.isnan(b) else probability(b),
            ]
            for name, value, p, critical, b in self.tests[
                ["statistic", "pvalue", "5%", "pvalue_bootstrap"]
            ].itertuples()
        ]
        header = ["All tests", "statistic", "asymptotic p", "5% crit.", "bootstrap p"]
        limits = [
            [str(j), *map(spell, row[:3])] for j, *row in self.break_conf_int(alpha).itertuples()
        ]
        intervals = Table(limits, [f"Break, {100 * (1 - alpha):g}% interval", "from", "date", "to"])
        return [Table(rows, header), intervals, slopes]

    def _finding(self, rejected: bool) -> str:
        if not rejected:
            return "There is no evidence of a break" + (
                " at these dates." if self.n_breaks else "."
            )
        if not self.n_breaks:
            return "The coefficients break; refit with breaks=1 or a larger alpha to date it."
        return f"The coefficients break after {listing(self.break_dates, 10)}."

    def _method(self, name: Namer) -> list[str]:
        regression, source = regression_words(self, name), "Bai and Perron (1998, 2003)"
        dating = (
            "The dates minimise the sum of squared residuals, with each regime at least "
            f"{100 * self.trim:g}% of the periods long"
        )
        if self._how == "known":
            opening = (
                f"We test for breaks at given dates in {regression}, by an F test, as in {source}."
            )
        else:
            opening = (
                f"We test for common breaks at unknown dates in {regression}, following {source}."
            )
        details = {
            "known": "",
            "sequential": f"{dating}, and sequential F tests choose their number, up to "
            f"{self.fit_by_breaks.index.max()}.",
        }
        errors = COV_TYPES.get(self._test_cov, self._test_cov)
        return [
            opening,
            held_sentence(self, name, "in every regime"),
            details.get(self._how, f"{dating}; their number is given."),
            "" if self._test_cov == "nonrobust" else f"The statistic's covariance is {errors}.",
        ]

    def _draws(self) -> str:
        return sign_draws(self)

    def _outcome(self, name: Namer) -> list[str]:
        if not self.n_breaks:
            return []
        dates = [spell(date) for date in self.break_dates]
        if self._how == "known":
            return [f"The given breaks come after {joined(dates)}."]
        limits = self.break_conf_int()
        spans = [
            f"{spell(a)} to {spell(b)}"
            for a, b in zip(limits["lower"], limits["upper"], strict=True)
        ]
        found = joined([f"{date} ({span})" for date, span in zip(dates, spans, strict=True)])
        return [f"The breaks come after {found}, with 95% intervals (Bai 1997) in brackets."]

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw each slope by regime with its 95% band, and the dates with their intervals.

        The dates are marked only if the test rejects at 5%.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
            One for each breaking term; a single Axes gets the first.
        labels : dict, optional
            New names for terms, entities or the time variable, such as ``{"log_ck": "Capital"}``.
        """
        panel, names = self.panel, list(self.params_by_regime)
        figure, axes = plotting.axes(ax, len(names) or 1, labels=labels)
        where = pd.Series(panel.positions, index=panel.periods)
        edges = np.r_[0, panel.positions[self._cuts - 1] + 0.5, panel.positions[-1]]
        marked = self.rejects
        for each, name in zip(axes, names or [None], strict=False):
            if name is None:  # only the entity effects break
                mean = panel.y.sum(axis=0) / panel.mask.sum(axis=0)
                each.plot(where, mean, color=plotting.ESTIMATE, label="mean over entities")
                each.set_ylabel("outcome")
            else:
                slopes = self.params_by_regime[name].to_numpy().repeat(2)
                by_regime = by_part(
                    self.normal_errors, self.params_by_regime.index, self.model.varying
                )
                errors = by_regime[name].to_numpy().repeat(2)
                plotting.band(each, edges.repeat(2)[1:-1], slopes, errors, "coefficient by regime")
            for edge in edges[1:-1] if marked else []:
                each.axvline(edge, color=plotting.ALERT, linestyle=":", label="break")
            if marked and self._how != "known":
                style = {"color": plotting.ALERT, "alpha": 0.12, "linewidth": 0}
                for row in self.break_conf_int().itertuples():
                    span = where[row.lower] + 0.5, min(where[row.upper] + 0.5, edges[-1])
                    each.axvspan(*span, label="95% interval of the date", **style)
            plotting.title(each, name or panel.outcome)
            plotting.time_ticks(each.xaxis, panel.periods, panel.positions)
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure


def _test_row(test: BreakTest) -> dict[str, float]:
    drawn = np.nan if test.draws is None else bootstrap_pvalue(test.statistic, test.draws)
    return {
        "statistic": test.statistic,
        "pvalue": test.law.pvalue(test.statistic),
        **{key: test.law.critical_value(level) for key, level in LEVELS.items()},
        "pvalue_bootstrap": drawn,
    }
