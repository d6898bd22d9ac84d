"""Why a fit is not a regression that can be tested, and what to test in its place."""

from typing import Any

from panelbreaks.core.data.auxiliary import AuxiliaryColumns
from panelbreaks.core.data.fitted.record import FREQUENCY_WEIGHTS, PeerFit, Stages
from panelbreaks.core.data.formula import quoted
from panelbreaks.core.errors import OptionError


def refusal(fit: PeerFit, auxiliary: AuxiliaryColumns, entity: Any, time: Any) -> OptionError:
    """The error for a fit that has an obstacle; ``auxiliary`` names its weights and clusters."""
    message = f"The tests of slopes are for least squares, but this fit {fit.obstacle}."
    if fit.stages is not None:
        return OptionError(f"{message} {_two_stages(fit, fit.stages, auxiliary, entity, time)}")
    if fit.obstacle == FREQUENCY_WEIGHTS:
        return OptionError(
            f"{message} They count a row as several observations, whereas a panel has one for "
            "each entity and period. Fit it with analytic weights, which give the same slopes."
        )
    return OptionError(f"{message} cd_test takes its residuals.")


def _two_stages(
    fit: PeerFit, stages: Stages, auxiliary: AuxiliaryColumns, entity: Any, time: Any
) -> str:
    """The calls of `diagnose` for the first stages, a line each, and for the reduced form."""
    keys = {"entity": entity, "time": time}
    names = {role: _names_of(key) for role, key in keys.items() if key is not None}
    if auxiliary.weights is not None:
        names["weights"] = [auxiliary.weights.column]
    if auxiliary.clusters:
        names["cluster"] = [each.columns and each.columns[0] for each in auxiliary.clusters]
    unnamed = [option for option, found in names.items() if None in found]
    keywords = "".join(
        f", {option}={option if option in unnamed else repr(found if found[1:] else found[0])}"
        for option, found in names.items()
    )
    terms = " + ".join([*stages.instruments, *stages.exogenous])
    effects = " + ".join("^".join(map(quoted, each.names)) for each in fit.absorbed) or "0"
    first, reduced = (
        "\n".join(f"    pb.diagnose({f'{y} ~ {terms} | {effects}'!r}, data{keywords})" for y in ys)
        for ys in (stages.endogenous, [stages.outcome])
    )
    text = (
        "Its estimate rests on two regressions that are. Diagnose the first stage with\n"
        f"{first}\nand the reduced form with\n{reduced}"
    )
    if unnamed:
        text += f"\nwhere {' and '.join(unnamed)} must be defined as in your fit."
    return text


def _names_of(key: Any) -> list[Any]:
    """The columns that a key is made of, with None for values without a name."""
    parts = key if isinstance(key, list | tuple) and 0 < len(key) < 10 else [key]
    return [part if isinstance(part, str) else getattr(part, "name", None) for part in parts]
