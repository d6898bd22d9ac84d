"""The user's own checks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from panelbreaks.core.errors import OptionError, PanelError, listing
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.diagnosis.checks.base import Baseline, Check, Trial
from panelbreaks.diagnosis.estimates import Slope, slopes_of
from panelbreaks.diagnosis.own import Call, Study

if TYPE_CHECKING:
    from panelbreaks.diagnosis.search import ModelSearch


class UsersCheck(Check):
    """A regression that the user names. A fitted result keeps its own standard errors."""

    no_model = "only you can say which of the two is right"

    def __init__(self, name: str, study: Study, own: Candidate) -> None:
        self.name, self.method, self.study = name, f'in the specification "{name}"', study
        names = set(study.model.panel.names)
        self.focus = {term: each for term, each in own.focus.items() if set(each) <= names}
        if not self.focus:
            raise OptionError(
                f"It has no {listing(own.columns)}, so it is no check of the focus. Its regressors "
                f"are {listing(study.model.panel.names, 12)}."
            )

    def run(self, base: Baseline, search: "ModelSearch") -> Trial:
        whole = self.study.candidate()
        lost = [name for name in self.study.model.panel.names if name not in whole.panel.names]
        model = replace(whole, focus=self.focus).without(lost).estimable()
        shifts = [
            replace(shift, slope=self.study.as_reported(model, shift.slope))
            for shift in base.paired(slopes_of(model, base.units))
        ]
        return Trial(self, self.name, f'in "{self.name}"', shifts, model, fit=self.study.fit)

    def row(self, trial: Trial, slope: Slope) -> tuple[str, str]:
        if not slope.part or len({shift.base for shift in trial.shifts}) == len(trial.shifts):
            return trial.name, trial.how
        return f"{trial.name}, {slope.part}", f"{trial.how}, {slope.part}"

    def bears(self, search: "ModelSearch") -> bool:
        return True


def read_checks(checks: Any, call: Call, study: Study, own: Candidate) -> list[Check]:
    """The option ``checks``. A mistake in one is an error that names it."""
    checks = {} if checks is None else checks
    if not isinstance(checks, Mapping) or not all(isinstance(name, str) for name in checks):
        raise OptionError(
            "checks must be a dict from a name to a formula, a dict of changed options or a fitted "
            "result, as in {'with z': 'y ~ x + z | firm + year'}."
        )
    found: list[Check] = []
    for name, check in checks.items():
        try:
            found.append(UsersCheck(name, call.varied(check, study), own))
        except PanelError as error:
            raise type(error)(f"In checks[{name!r}]: {error}") from error
    return found
