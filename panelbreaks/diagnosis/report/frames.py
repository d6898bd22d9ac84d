"""The checks as data: their table, their fits, and why any could not run."""

from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.diagnosis.estimates import HOLDS, Slope, result_of
from panelbreaks.diagnosis.own import Study
from panelbreaks.diagnosis.rows import cause_of
from panelbreaks.diagnosis.verdict import Judgement

YOURS, ROBUST = "yours", "robust errors"


def checks_frame(judgements: list[Judgement]) -> pd.DataFrame:
    """The table `Diagnosis.checks`."""
    search = judgements[0].search

    def row(
        check: str, slope: Slope, yours: Slope, pvalue: float = np.nan, result: str = HOLDS
    ) -> dict[str, Any]:
        lower, upper = slope.limits(search.alpha)
        return {
            "check": check,
            "term": yours.label,
            "estimate": slope.estimate,
            "std_err": slope.error,
            "lower": lower,
            "upper": upper,
            "nobs": slope.nobs,
            "n_entities": slope.n_entities,
            "shift": slope.estimate - yours.estimate,
            "pvalue": pvalue,
            "matters": pvalue <= search.alpha,
            "result": result,
            "df": slope.df,
            "first_stage_f": slope.first_stage_f,
            "loses_first_stage": slope.loses_first_stage(yours),
        }

    rows = [row(YOURS, each.yours, each.yours) for each in judgements]
    rows += [row(ROBUST, each.robust, each.yours) for each in judgements]
    rows += [
        row(found.name, found.slope, each.yours, found.pvalue, found.result)
        for trial in search.trials
        for each in judgements
        for found in each.replications
        if found.trial is trial
    ]
    unused = [] if search.own.model.panel.endogenous else ["first_stage_f", "loses_first_stage"]
    return pd.DataFrame(rows).drop(columns=unused)


def with_results(checks: pd.DataFrame) -> pd.DataFrame:
    """The table that release 0.3.0 saved, with each row's result."""
    results = [
        result_of(row.estimate, (row.lower, row.upper), row.estimate - row.shift)
        for row in checks.itertuples()
    ]
    return checks.assign(result=results)


def fits_by_name(study: Study, judgements: list[Judgement]) -> dict[str, Any]:
    """`Diagnosis.fits`. Another package's fit is there as ours, with the default errors."""
    own = judgements[0].search.own.model.final
    fits = {YOURS: own if study.fit is None else study.fit, ROBUST: own}
    for each in judgements:
        for found in each.replications:
            if found.trial.result is not None:
                fits[found.name] = found.trial.result
    return fits


def not_checked(judgements: list[Judgement]) -> dict[str, str]:
    """`Diagnosis.not_checked`. A check that ran for other terms is listed with the one it lacks."""
    failed = judgements[0].search.failed
    causes = {check.name: cause_of(message) for check, message in failed.items()}
    for each in judgements:
        for check in each.missing:
            if check not in failed:
                causes[f"{check.name}, {each.yours.term}"] = "it gives no estimate of that term"
    return causes
