"""xthst's ``comparehac``: the standard and the HAC test side by side."""

import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.errors import listing
from panelbreaks.core.inference.dependence import cd_statistic
from panelbreaks.core.records.notes import Note
from panelbreaks.core.report.summary import Report, Table, number, probability
from panelbreaks.core.results.describing import sample_facts
from panelbreaks.core.results.methods import Namer, sample_sentence, stated
from panelbreaks.core.results.saving import Reported
from panelbreaks.distributions.normal import Normal
from panelbreaks.slopes.results import SlopeHeterogeneityResults


class HacComparison(Reported):
    """Both delta tests, and Pesaran's CD test of each variable.

    Attributes
    ----------
    standard, hac : SlopeHeterogeneityResults
    disagree : bool
        Whether exactly one of them rejects.
    cd : DataFrame
        ``statistic`` and ``pvalue`` by variable.
    """

    def __init__(
        self, standard: SlopeHeterogeneityResults, hac: SlopeHeterogeneityResults, alpha: float
    ) -> None:
        self.standard, self.hac = standard, hac
        self.alpha = options.number("alpha", alpha, 0, 1)
        self.disagree = (standard.pvalue <= alpha) != (hac.pvalue <= alpha)
        panel = standard.panel
        values = [cd_statistic(column, panel.mask)[0] for column in [panel.y, *panel.x]]
        self.cd = pd.DataFrame({"statistic": values}, index=[panel.outcome, *panel.names])
        self.cd["pvalue"] = self.cd["statistic"].map(Normal("both").pvalue)

    @property
    def cautions(self) -> list[Note]:
        """The cautions of both tests."""
        return list(dict.fromkeys([*self.standard.cautions, *self.hac.cautions]))

    def _methods_text(self, name: Namer) -> list[str]:
        standard, hac = (
            f"{res.statistic_name} = {res.statistic:.3f} ({stated(res.pvalue)})"
            for res in (self.standard, self.hac)
        )
        return [
            *self.standard._method(name),
            "We compare it with the HAC test of Blomquist and Westerlund (2013).",
            self.hac._hac_sentence(),
            sample_sentence(self.hac.panel),
            f"With asymptotic p-values, {standard} and {hac}, so the tests "
            f"{'disagree' if self.disagree else 'agree'} at the {100 * self.alpha:g}% level.",
        ]

    def summary_frame(self) -> pd.DataFrame:
        """A row for each delta test, with the columns of every test's ``summary_frame``."""
        frames = [self.standard.summary_frame(), self.hac.summary_frame()]
        return pd.concat(frames, ignore_index=True)

    def summary(self) -> Report:
        """The tests, whether they disagree, and which variables are dependent."""
        tests = [
            [
                res.statistic_name,
                *(number(res.statistic), probability(res.pvalue)),
                *(number(res.statistic_adj), probability(res.pvalue_adj)),
            ]
            for res in (self.standard, self.hac)
        ]
        rows = [[name, number(cd), probability(p)] for name, cd, p in self.cd.itertuples()]
        level = f"at the {100 * self.alpha:g}% level"
        paragraphs = [
            f"The tests disagree {level}, a sign of serial correlation: rely on the bootstrap."
            if self.disagree
            else f"The tests agree {level}."
        ]
        if len(dependent := self.cd.index[self.cd["pvalue"] <= self.alpha]):
            paragraphs.append(f"Cross-section dependence in {listing(dependent, 8)}: see csa.")
        hac = f"{self.hac.kernel} kernel, mean bandwidth {self.hac.bandwidth:.3g}"
        tables = [
            Table([*sample_facts(self.hac.panel), ("HAC", hac)]),
            Table(tests, ["Asymptotic", "statistic", "p-value", "adjusted", "p-value"]),
            Table(rows, ["CD test", "statistic", "p-value"]),
        ]
        return Report(
            "Standard and HAC tests for slope heterogeneity",
            tables,
            paragraphs,
            notes=self.cautions,
        )
