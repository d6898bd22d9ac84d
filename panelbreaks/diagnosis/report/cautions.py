"""What the recommended model leaves open."""

from scipy import stats

from panelbreaks.diagnosis.checks import Checker

#: With more regressors than this, some are surely controls.
_MOST_WITHOUT_FOCUS = 3


def open_questions(checker: Checker) -> list[str]:
    """The cautions that follow the headline."""
    model, found = checker.best.model, checker.found
    own, cautions = checker.own.model, []
    if _neighbours_could_explain(checker):
        cautions.append(
            "The checks take the entities as independent, but some share their shocks, as "
            "neighbours do, and that alone could give such a shift. If you know which entities "
            "belong together, diagnose again with those groups as cluster=."
        )
    if model.dynamic and found.roots == "spurious":
        cautions.append(
            "The outcome may have a unit root, so its lags give no long run. Differences are no "
            "remedy: least squares on a differenced lag is inconsistent."
        )
    if found.rejects("feedback") and found.roots == "spurious":
        cautions.append(
            "No check mends the feedback that the tests find, since the jackknife needs errors "
            "without a unit root."
        )
    if len(own.focus) == len(own.panel.names) > _MOST_WITHOUT_FOCUS:
        cautions.append(
            f"The checks cover all {len(own.focus)} regressors, which costs them power. Name the "
            "term that your study is about as the focus."
        )
    return cautions


def _neighbours_could_explain(checker: Checker) -> bool:
    """Whether no shift would matter if neighbours widened its noise as they widen an interval.

    That interval is the recommended model's: in the user's own, a confounder widens it too.
    """
    shifts = [shift for check in checker.checks for shift in check.shifts]
    moved = [shift for shift in shifts if checker.pvalue(shift) <= checker.found.alpha]
    if not moved or any(shift.expected for shift in moved):
        return False
    best, df = checker.best, max(checker.own.units.count - 1, 1)
    alone = best.model.result.get_robustcov_results("auto", neighbours=False).bse.to_numpy()
    widening = {slope.term: slope.error / alone[slope.column] for slope in best.slopes}
    critical = stats.t.isf(checker.found.alpha / checker.comparisons / 2, df)
    return all(
        stats.t.isf(shift.pvalue / 2, df) < critical * widening.get(shift.slope.term, 1.0)
        for shift in moved
    )
