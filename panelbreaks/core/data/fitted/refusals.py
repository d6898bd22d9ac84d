"""Why a fit is not a regression that can be tested, and what to test in its place."""

from typing import Any

from panelbreaks.core.data.fitted.record import FREQUENCY_WEIGHTS, Crossing, PeerFit, Stages
from panelbreaks.core.data.formula import quoted
from panelbreaks.core.errors import OptionError
from panelbreaks.core.options import as_list


def refusal(fit: PeerFit, entity: Any, time: Any) -> OptionError:
    """The error for a fit that has an obstacle."""
    message = f"The tests of slopes are for least squares, but this fit {fit.obstacle}."
    if fit.stages is not None:
        first, reduced = _calls(fit, fit.stages, entity, time)
        return OptionError(
            f"{message} Its first stage and its reduced form are least squares, and it is no "
            f"better than they are. Diagnose the first stage with\n{first}\nand the reduced form "
            f"with\n{reduced}"
        )
    if fit.obstacle == FREQUENCY_WEIGHTS:
        return OptionError(
            f"{message} They count a row as several observations, whereas a panel has one for "
            "each entity and period. Fit it with analytic weights, which give the same slopes."
        )
    return OptionError(f"{message} cd_test takes its residuals.")


def _calls(fit: PeerFit, stages: Stages, entity: Any, time: Any) -> tuple[str, str]:
    """The calls of `diagnose` for the first stages, a line each, and for the reduced form."""
    terms = " + ".join([*stages.instruments, *stages.exogenous])
    effects = " + ".join("^".join(map(quoted, each.names)) for each in fit.absorbed) or "0"
    options = {"entity": _key_name(entity), "time": _key_name(time)}
    if fit.weights is not None:
        options["weights"] = fit.weights.name
    if fit.clusters:
        options["cluster"] = _one_or_all([_column_of(each) for each in fit.clusters])
    keywords = "".join(f", {name}={value!r}" for name, value in options.items() if value)
    first, reduced = (
        "\n".join(f"    pb.diagnose({f'{y} ~ {terms} | {effects}'!r}, data{keywords})" for y in ys)
        for ys in (stages.endogenous, [stages.outcome])
    )
    return first, reduced


def _key_name(key: Any) -> Any:
    if hasattr(key, "shape"):
        return getattr(key, "name", None)
    return _one_or_all(as_list(key))


def _column_of(groups: Crossing) -> Any:
    return groups.names[0] if groups.names else None


def _one_or_all(names: list[Any]) -> Any:
    """A name, a list of names, or None if any is unknown."""
    if not names or not all(isinstance(name, str) for name in names):
        return None
    return names[0] if len(names) == 1 else names
