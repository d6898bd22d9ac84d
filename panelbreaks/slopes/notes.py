"""What a reader of the delta test should be warned of."""

from panelbreaks.core.errors import counted
from panelbreaks.core.inference.dependence import dependence_note
from panelbreaks.core.records.notes import caution, note
from panelbreaks.slopes.design import DeltaFit


def cautions(fit: DeltaFit, rho: float | None, *, averaged: bool) -> list[str]:
    """The notes on a fit, whitened by ``rho`` or not, with cross-section averages or not."""
    notes: list[str] = []
    if rho is not None:
        notes.append(
            note(
                "whitened",
                f"Delta tests the regression in quasi-differences, z - {rho:.3f} L(z), which "
                "costs each entity its first observation. The coefficients are those of the "
                "model as written.",
                rho=rho,
            )
        )
    if not averaged and not fit.design.effects.time:
        remedy = "A common factor can set off this test: refit with csa=True, csa_lags='auto'."
        notes += dependence_note(fit.own_resid, fit.design.mask, "The residuals", remedy)
    return notes + _hac_notes(fit)


def _hac_notes(fit: DeltaFit) -> list[str]:
    hac, long_run, notes = fit.hac, fit.observed.long_run, list[str]()
    if hac is None or long_run is None:
        return []
    if long_run.repaired.any():
        count = counted(int(long_run.repaired.sum()), "entity", "entities")
        notes.append(
            note(
                "hac-not-positive-definite",
                f"The HAC covariance of {count} was not positive definite; Bartlett weights are "
                "used there.",
            )
        )
    if hac.compat and hac.kernel == "bartlett":
        notes.append(
            caution(
                "xthst-bartlett",
                "compat='xthst' copies that program's Bartlett sum, in which the lags cancel: it "
                "does not correct for serial correlation. Leave compat out for a valid test.",
            )
        )
    if hac.faulty and len(fit.params) > 1:
        notes.append(
            caution(
                "xthst-asymmetric-inverse",
                "With these options xthst inverts matrices that are not symmetric as if they "
                "were. Its result then turns on rounding and on the order and units of the "
                "regressors, so this one can only come close to it. Use it to compare numbers, "
                "not to test.",
            )
        )
    return notes
