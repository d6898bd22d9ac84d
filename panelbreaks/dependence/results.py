"""Labels, summary and plot of `cd_test`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.dependence import Pairs, PairSums
from panelbreaks.core.records.notes import caution
from panelbreaks.core.report import plotting
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.methods import Namer
from panelbreaks.dependence import methods, robust, statistic
from panelbreaks.dependence.laws import NoEvidence
from panelbreaks.dependence.methods import WEIGHTED_METHODS
from panelbreaks.dependence.sources import GROUP_EFFECTS, TIME_EFFECTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SOURCES = {
    "cd": "Pesaran's CD",
    "lm": "Breusch and Pagan's LM",
    "scaled-lm": "Pesaran's scaled LM",
    "corrected-lm": "Baltagi, Feng and Kao's corrected LM",
    "cdw": "Juodis and Reese's CDw",
    "cdw+": "Juodis and Reese's CDw+",
    "cd*": "Pesaran and Xie's CD*",
    "robust-lm": "LM of the whitened series",
}
#: Each method as a paper would name it.
_IN_A_PAPER = {
    "cd": "the CD test of Pesaran (2004, 2015)",
    "lm": "the LM test of Breusch and Pagan (1980)",
    "scaled-lm": "the scaled LM test of Pesaran (2004)",
    "corrected-lm": "the bias-corrected LM test of Baltagi, Feng and Kao (2012)",
    "cdw": "the weighted CD test of Juodis and Reese (2022)",
    "cdw+": (
        "the weighted CD test of Juodis and Reese (2022), with the power enhancement of Fan, Liao "
        "and Yao (2015)"
    ),
    "cd*": "the bias-corrected CD test of Pesaran and Xie (2021)",
    "robust-lm": "this library's own robust version of the LM test of Breusch and Pagan (1980)",
}
_ENTITIES_IN_A_PLOT = 200


class CDResults(PanelTestResults):
    """The result of `cd_test`. Large LM and robust LM reject; the other tests are two-sided.

    Attributes
    ----------
    method : str
        The method that was run, never "auto".
    has_power : bool
        False if the sample is too small for the test to reject; ``pvalue`` is then 1.
    seed : int, SeedSequence or None
        For CDw and CDw+: pass it as ``rng`` to draw the same signs.
    """

    _title = "Test for cross-section dependence"
    short_title = "Cross-section dependence"
    _fewest_periods = 0
    null_hypothesis = "The entities are uncorrelated, or only weakly dependent."
    alternative_hypothesis = "The entities move together."
    method, has_power, _reason, _centred_by = "cd", True, "", ""

    def __init__(
        self, model: Any, outcome: methods.DependenceStatistic, signs: Engine | None
    ) -> None:
        name = methods.NAMES[outcome.method]
        super().__init__(model, name, outcome.statistic, outcome.law, None, outcome.notes)
        self.method, self._reason = outcome.method, outcome.reason
        self.has_power = not isinstance(outcome.law, NoEvidence)
        self._centred_by = model._centred_by or ""
        if outcome.sums is not None:
            self._sums = outcome.sums
        if signs is not None:
            self.seed = signs.seed
            seed = f", seed {self.seed}" if isinstance(self.seed, int) else ""
            self._reason = f"{signs.reps} draws of signs{seed}"
        if self.method == "robust-lm" and self.n_entities > robust.MOST_ENTITIES:
            some = f"on {robust.MOST_ENTITIES} entities"
            self._reason = f"{self._reason}, {some}" if self._reason else some
        if not self.has_power:
            self.notes.append(
                caution(
                    "no-power",
                    "The test needs at least 5 entities with 5 periods, and a period more for each "
                    "average or slope of an entity's own. With fewer, what a common factor leaves "
                    "cannot be told from serial correlation and changing variance.",
                )
            )

    def _pairs(self) -> Pairs:
        return Pairs(self.panel.y, self.panel.mask)

    @cached_property
    def _sums(self) -> PairSums:
        return methods.affordable(self._pairs()).sums()

    @cached_property
    def n_pairs(self) -> int:
        """The pairs of entities behind ``mean_correlation``."""
        return self._sums.count

    @cached_property
    def mean_correlation(self) -> float:
        """The mean correlation over pairs of entities."""
        return float(self._sums.plain / max(self._sums.count, 1))

    @cached_property
    def exponent(self) -> float:
        """The exponent of dependence: 0.5 if no correlation stands out, 1 for a strong factor.

        Beyond 4,000 entities it is estimated from that many.
        """
        pairs = self._pairs()
        return statistic.exponent(pairs.some(methods.SOME_ENTITIES), len(pairs))

    def _settle(self) -> None:
        super()._settle()
        for name in ("n_pairs", "mean_correlation", "exponent"):
            getattr(self, name)

    def remove_data(self) -> None:
        """Drop the observations. The test and its summary stay; the plot and refits go."""
        super().remove_data()
        self.model._columns, self.model._cells, self.model._loading = (), (), None

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Method", ", ".join(filter(None, [_SOURCES[self.method], self._reason]))),
            ("Correlation", f"{self.mean_correlation:.3f}, the mean of {self.n_pairs:,} pairs"),
            ("Exponent", f"{self.exponent:.3f}, from 0.5 (weak or none) to 1 (strong)"),
        ]

    def _method(self, name: Namer) -> list[str]:
        outcome = self.panel.outcome
        tested = "the regression's residuals" if outcome == "residuals" else name(outcome)
        sentences = [
            f"We test {tested} for cross-section dependence, by {_IN_A_PAPER[self.method]}."
        ]
        if self.method == "robust-lm":
            sentences.append(
                "Unlike the published test, it whitens each series first, and allows for serial "
                "correlation and for variances that differ by entity and period."
            )
            if self._centred_by:
                sentences.append(
                    f"It also undoes the correlation that {self._centred_by} create, which "
                    "biases the CD test (Juodis and Reese 2022)."
                )
        elif self._reason:
            sentences.append(f"The statistic is computed {self._reason_in_a_sentence()}.")
        return sentences

    def _reason_in_a_sentence(self) -> str:
        if self.method == "cd*":
            return f"from the standardised series {self._reason}"
        return f"from {self._reason}" if self.method in WEIGHTED_METHODS else self._reason

    def _outcome(self, name: Namer) -> list[str]:
        return [
            f"The mean correlation of the pairs is {self.mean_correlation:.3f}, and the exponent "
            f"of dependence of Bailey, Kapetanios and Pesaran (2019) is {self.exponent:.2f}."
        ]

    def _finding(self, rejected: bool) -> str:
        if not self.has_power:
            return "The sample is too small for this test to find common shocks."
        if not rejected:
            beyond = f" beyond the {self._centred_by}" if self._centred_by else ""
            return f"There is no evidence of common shocks{beyond}."
        if self._centred_by and self.method != "robust-lm":
            return f"After {self._centred_by}, confirm that with method='auto'."
        if self._centred_by in (TIME_EFFECTS, GROUP_EFFECTS):
            return (
                f"The entities respond unequally to common shocks, which {self._centred_by} do "
                "not absorb: allow for that with csa=True."
            )
        if self._centred_by:
            return (
                "The averages leave some dependence: add terms to csa or raise csa_lags, or "
                "look for neighbours that move together."
            )
        return "The entities share shocks: allow for them with time effects or csa."

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw what the entities share in each period, and the correlations of their pairs.

        The first panel is the mean of the standardised series or, where centring has removed
        that, their first principal component. The second sets the correlations beside those of
        the same series shifted in time against each other, which keeps their serial correlation.

        Parameters
        ----------
        ax : matplotlib Axes or a list of two, optional
        labels : dict, optional
            New names for the term or the time variable, such as ``{"log_ck": "Capital"}``.
        """
        figure, axes = plotting.axes(ax, 2, labels=labels)
        pairs = self._pairs()
        self._draw_common(axes[0], pairs)
        if len(axes) > 1:
            _draw_correlations(axes[1], pairs.some(_ENTITIES_IN_A_PLOT))
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure

    def _draw_common(self, ax: Any, pairs: Pairs) -> None:
        panel = self.panel
        if self._centred_by:
            unit = pairs.some(robust.MOST_ENTITIES).unit
            common = np.linalg.svd(unit, full_matrices=False)[2][0] * np.sqrt(unit.shape[1])
            common, label = common * np.sign(np.sum(common**3) or 1), "first principal component"
        else:
            counts, label = pairs.mask.sum(axis=0).clip(1), "mean over entities"
            common, reach = (
                np.sqrt(pairs.mask.sum(axis=1)) @ pairs.unit / counts,
                1.96 / counts**0.5,
            )
            style = {"color": plotting.REFERENCE, "alpha": 0.2, "linewidth": 0}
            ax.fill_between(panel.positions, -reach, reach, label="95% if independent", **style)
        ax.plot(panel.positions, common, color=plotting.ESTIMATE, label=label)
        ax.set_ylabel("standard deviations")
        found = f"{self.statistic_name} = {self.statistic:.2f}, {plotting.stated(self.pvalue)}"
        plotting.title(ax, f"{plotting.named(ax, panel.outcome)}: {found}")
        plotting.time_ticks(ax.xaxis, panel.periods, panel.positions)


def _draw_correlations(ax: Any, pairs: Pairs) -> None:
    periods = pairs.unit.shape[1]
    shifts = np.random.default_rng(0).integers(0, periods, (len(pairs), 1))
    moved = (np.arange(periods) + shifts) % periods
    rows = np.arange(len(pairs))[:, None]
    shifted = Pairs(pairs.unit[rows, moved], pairs.mask[rows, moved])
    actual, chance = (
        np.concatenate([r[shared > 2] for *_, r, shared in each.blocks()]).clip(-1, 1)
        for each in (pairs, shifted)
    )
    bins = np.histogram_bin_edges(np.r_[actual, chance], int(np.clip(len(actual) ** 0.4, 5, 40)))
    ax.hist(actual, bins, color=plotting.ESTIMATE, alpha=0.5, label="pairs of entities")
    ax.hist(chance, bins, color=plotting.REFERENCE, histtype="step", label="shifted in time")
    ax.set(xlabel="correlation", ylabel="pairs")
    plotting.title(ax, "Correlations between entities")
