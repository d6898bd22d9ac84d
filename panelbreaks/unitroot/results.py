"""Labels, summary and plot of `FixedTUnitRoot`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.errors import counted, listing, spell
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.pvalues import Law
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import caution
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import number, probability
from panelbreaks.core.results.base import PanelTestResults, only_date
from panelbreaks.core.results.methods import Namer, joined
from panelbreaks.unitroot.factors import Factors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRENDS = {"c": "mean", "ct": "linear trend", "ctt": "quadratic trend"}
_VARIANCES = {
    "robust": "is robust to heteroskedasticity",
    "gaussian": "assumes Gaussian errors that are alike in all entities",
    "iid": "assumes independent, identical Gaussian errors",
}
#: Under a unit root, the within estimate falls short of one by this over the regime length.
_NULL_BIAS = {"c": 3.0, "ct": 7.5, "ctt": 11.7}


class FixedTUnitRootResults(PanelTestResults):
    """The result of `FixedTUnitRoot`. Small statistics reject.

    Attributes
    ----------
    break_dates : tuple
        The known, estimated or minimising dates; each is the last period of the old regime.
    path : Series
        Z at each candidate date; for several breaks, on a MultiIndex of dates.
    phi, phi_corrected : float
        The within estimate of the root at those dates, and the same less its bias under the null.
    reverts_quickly : bool
        Whether ``phi`` is more than twice as far below one as a unit root would put it.
    ma_order, max_ma_order : int
        The order of serial correlation that was allowed for, and the largest that the model can.
    n_factors : int
        How many common factors were removed.
    statistic_published, pvalue_published : float
        The paper's statistic and its asymptotic p-value: no factor is removed, and ``ma_order``
        is 0 unless it was given.
    """

    _title = "Fixed-T panel unit root test (Karavias and Tzavalis 2014)"
    short_title = "Unit root"
    _direction = -1
    rejection_is_violation = False
    _fewest_periods = 0

    def __init__(
        self,
        model: Any,
        dates: IntArray,
        path: FloatArray,
        law: Law,
        bootstrap: Bootstrap | None,
        notes: list[str],
        *,
        phi: float,
        phi_corrected: float,
        ma_order: int,
        order_is_chosen: bool,
        variance: str,
        factors: Factors,
        published: tuple[float, Law] | None,
    ) -> None:
        super().__init__(
            model, "min Z" if len(path) > 1 else "Z", path.min(), law, bootstrap, notes
        )
        panel = self.panel
        breaks = f", with {counted(model.breaks, 'common break')}" if model.breaks else ""
        self.null_hypothesis = f"Every entity has a unit root{breaks if model.null_break else ''}."
        self.alternative_hypothesis = (
            f"Each is stationary about its {_TRENDS[model.trend]}{breaks}."
        )
        self.break_dates = tuple(panel.label(column) for column in dates[path.argmin()])
        index = pd.Index(["no break"])
        if model.breaks == 1:
            index = panel.periods[dates[:, 0]]
        elif model.breaks:
            names = [f"break {j + 1}" for j in range(model.breaks)]
            index = pd.MultiIndex.from_arrays([panel.periods[d] for d in dates.T], names=names)
        self.path = pd.Series(path, index=index, name="Z")
        self.phi, self.phi_corrected = float(phi), float(phi_corrected)
        self.ma_order, self.max_ma_order, self.variance = ma_order, model.max_ma_order, variance
        self.n_factors, self._averaged = len(factors.paths), factors.averaged
        self._order_is_chosen, self._is_published = order_is_chosen, published is None
        self.statistic_published, self._published_law = published or (self.statistic, law)
        expected = _NULL_BIAS[model.trend] * (model.breaks + 1) * self.n_entities / self.nobs
        self.reverts_quickly = bool(1 - self.phi > 2 * expected)
        if self.reverts_quickly and not self.rejects:
            text = (
                f"phi is {self.phi:.2f}, where a unit root would give about {1 - expected:.2f}. "
                "The test is built for short panels and has little power against quick mean "
                "reversion in long ones, so not rejecting says little here."
            )
            self.notes.append(caution("low-power", text, phi=self.phi))

    @cached_property
    def pvalue_published(self) -> float:
        """The asymptotic p-value of ``statistic_published``."""
        return float(self._published_law.pvalue(self.statistic_published))

    def _settle(self) -> None:
        super()._settle()
        self.pvalue_published = self.pvalue_published
        self.__dict__.pop("_published_law", None)

    def _from_format_3(self) -> None:
        super()._from_format_3()
        self.n_factors, self._averaged = 0, False
        self._order_is_chosen, self._is_published = False, True
        self.statistic_published, self.pvalue_published = self.statistic, self.pvalue_asymptotic

    @property
    def break_date(self) -> Any:
        """The date, if there is exactly one."""
        return only_date(self.break_dates)

    def reported_dates(self) -> tuple[Any, ...]:
        return self.break_dates

    def _facts(self) -> list[tuple[str, str] | Fact]:
        model = self.model
        kind = "Known" if model.known_dates else "Estimated" if model.null_break else "Minimising"
        limit = f"{'chosen; ' if self._order_is_chosen else ''}at most {self.max_ma_order}"
        settings = f"ma_order {self.ma_order} ({limit}), {self.variance} variance"
        facts: list[tuple[str, str] | Fact] = [
            ("Options", f"{settings}, demeaned" if model.demean else settings),
            *self._date_facts(f"{kind} date"),
            ("phi", f"{number(self.phi)}; bias-corrected {number(self.phi_corrected)}"),
        ]
        if self.n_factors:
            removed = f"{self.n_factors} removed: {self._factor_words()}"
            facts.append(Fact("Common factors", removed, str(self.n_factors)))
        if not self._is_published:
            ignored = ["common factors"] * bool(self.n_factors)
            ignored += ["serial correlation"] * bool(self._order_is_chosen and self.ma_order)
            text = (
                f"{number(self.statistic_published)}, asymptotic p-value "
                f"{probability(self.pvalue_published)}; it ignores the {joined(ignored)}"
            )
            facts.append((f"Paper's {self.statistic_name}", text))
        return facts

    def _factor_words(self) -> str:
        words = ["the cross-section average of the differences"] * self._averaged
        if principal := self.n_factors - self._averaged:
            words.append(counted(principal, "principal factor"))
        return joined(words)

    def _method(self, name: Namer) -> list[str]:
        model = self.model
        terms = f"Each entity has its own {_TRENDS[model.trend]}"
        if model.breaks:
            dates = "known" if model.known_dates else "unknown"
            under = "both hypotheses" if model.null_break else "the alternative"
            terms += f", with {counted(model.breaks, 'common break')} of {dates} date under {under}"
        errors = f"correlated up to lag {self.ma_order}" if self.ma_order else "uncorrelated"
        sentences = [
            f"We test {name(self.panel.outcome)} for a unit root by the fixed-T test of Karavias "
            "and Tzavalis (2014).",
            f"{terms}.",
            f"The errors are taken to be serially {errors}, and the variance "
            f"{_VARIANCES[self.variance]}.",
        ]
        if self._order_is_chosen:
            sentences.append(
                "The order of serial correlation is chosen from the autocovariances of the "
                "differences, by a rule of this library's own."
            )
        if model.demean or self._averaged:
            sentences.append("Each period's mean over entities is removed first.")
        if self.n_factors:
            sentences.append(
                f"To allow for common factors, we treat {self._factor_words()} like the drifts, "
                "with a loading for each entity; this extension is the library's own."
            )
        if not self._is_published:
            sentences.append(f"The paper's unadjusted statistic is {self.statistic_published:.3f}.")
        return sentences

    def _draws(self) -> str:
        units = "blocks of neighbouring entities" if self.bootstrap == "block" else "entities"
        return f"Each replication draws {units} with replacement, and is centred on the sample."

    def _outcome(self, name: Namer) -> list[str]:
        if not self.break_dates:
            return []
        dates = joined([spell(date) for date in self.break_dates])
        if len(self.path) > 1:
            return [f"The statistic is smallest for regimes that end in {dates}."]
        return [f"The test is made for regimes that end in {dates}."]

    def _finding(self, rejected: bool) -> str:
        finding = "The data are consistent with a unit root, which does not prove one."
        if rejected:
            finding = "The series is stationary, for some entities at least."
            if self.break_dates:
                finding += (
                    " That holds once breaks are allowed, and does not show that any occurred."
                )
        if len(self.path) > 1:
            finding += " The minimising date is not a consistent estimate of a break date."
        return finding

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw Z by candidate date with its critical line; a heat map for two or more breaks.

        With more than two breaks, each cell is the minimum over the later dates. The minimum
        is marked only if the test rejects at 5%.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        labels : dict, optional
            New names for the series or the time variable, such as ``{"log_ck": "Capital"}``.
        """
        figure, axes = plotting.axes(ax, 1, labels=labels)
        each, panel, critical = axes[0], self.panel, self.critical_values["5%"]
        where = pd.Series(panel.positions, index=panel.periods)
        outcome = plotting.named(each, panel.outcome)
        plotting.title(each, f"{outcome}: {self.statistic_name}, {plotting.stated(self.pvalue)}")
        if len(self.break_dates) > 1 and len(self.path) > 1:
            if ax is None:
                figure.set_figheight(6.5)
            self._heat_map(each, where, critical)
        elif len(self.path) > 1:
            plotting.path(each, where[self.path.index], self.path, "Z by date", critical)
            if self.rejects:
                style = {"color": plotting.ALERT, "linestyle": ":"}
                date = self.break_dates[0]
                each.axvline(where[date], label=f"minimum: {spell(date)}", **style)
            plotting.time_ticks(each.xaxis, panel.periods, panel.positions)
        else:
            plotting.path(each, [0], self.path, "Z", critical)
            each.set_xticks([0], [", ".join(map(spell, self.break_dates)) or "no break"])
            each.set_xlabel("known dates" if self.model.known_dates else "dates tested at")
            each.margins(y=0.15)
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure

    def _heat_map(self, ax: Any, where: pd.Series, critical: float) -> None:
        lowest = self.path.groupby(level=[0, 1]).min()
        first, second = (where[lowest.index.get_level_values(j)].to_numpy() for j in (0, 1))
        grid = np.full((where.iloc[-1] + 1,) * 2, np.nan)
        grid[second, first] = lowest
        image = ax.imshow(grid, origin="lower", aspect="auto", cmap="viridis")
        bar = ax.figure.colorbar(image, ax=ax, label="Z")
        below = lowest.to_numpy() < critical
        label = f"below the 5% critical value, {critical:.2f}"
        if below.any():
            ax.plot(first[below], second[below], ".", color="#ff9f43", markersize=4, label=label)
        if np.nanmin(grid) < critical < np.nanmax(grid):
            bar.ax.axhline(critical, color="#ff9f43")
        dates = list(self.break_dates[:2])
        style = {"color": plotting.ALERT, "markersize": 12, "markeredgecolor": "white"}
        if self.rejects:
            ax.plot(*where[dates], "*", label=f"minimum: {listing(dates)}", **style)
        plotting.time_ticks(ax.xaxis, where.index, where.to_numpy(), "first break")
        plotting.time_ticks(ax.yaxis, where.index, where.to_numpy(), "second break")
