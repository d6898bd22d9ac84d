"""The four tests as functions of a fit or a formula."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar, Unpack

import patsy

from panelbreaks.core import options as checked
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.options import Missing, Progress
from panelbreaks.textbook.effects import EffectsResults
from panelbreaks.textbook.hausman import RandomEffectsHausmanResults
from panelbreaks.textbook.heteroskedasticity import HeteroskedasticityResults
from panelbreaks.textbook.model import TextbookOptions, TextbookTest
from panelbreaks.textbook.results import TextbookResults
from panelbreaks.textbook.serial import SerialResults

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = """fit : fitted result or str
        Least squares with one slope for all: ours, or one of statsmodels, linearmodels or
        pyfixest. Or a formula, with ``data``.
    data : DataFrame, optional
        Needed for a formula, and for the keys of a fit that kept no frame.
    entity, time : str, optional
        Columns or index levels. Our own results know theirs.
    subset : boolean mask or index labels, optional
        The rows of ``data`` on which to fit a formula.
    missing : {"drop", "raise"}
    bootstrap : {"auto", None}
        None gives only the published p-value.
    reps, rng : int; int, SeedSequence or Generator
        The replications, and their seed.
    progress : {"auto", True, False}
    **options
        ``effects`` and ``cluster``, as in `PanelRegression`. They replace a fit's own."""


def _with_shared_parameters(function: Function) -> Function:
    function.__doc__ = (function.__doc__ or "").replace("{shared}", _SHARED)
    return function


def _engine(bootstrap: str | None, reps: int, rng: Seed, progress: bool | str) -> Engine | None:
    engine = Engine(reps, rng, 1, progress)
    return engine if checked.choice("bootstrap", bootstrap, ["auto", None]) else None


@_with_shared_parameters
def hausman_test(
    fit: Any,
    data: Any = None,
    *,
    entity: Any = None,
    time: Any = None,
    subset: Any = None,
    missing: Missing = "drop",
    method: Literal["robust", "classic", "sigmamore"] = "robust",
    bootstrap: Literal["auto"] | None = "auto",
    reps: int = 999,
    rng: Seed = None,
    progress: Progress = "auto",
    **options: Unpack[TextbookOptions],
) -> TextbookResults:
    """Test random against fixed entity effects (Hausman 1978).

    Parameters
    ----------
    method : {"robust", "classic", "sigmamore"}
        The published statistic: the clustered one of the auxiliary regression, or that of Stata's
        ``hausman`` without or with ``sigmamore``. ``pvalue`` is the same for all three.
    {shared}

    Examples
    --------
    >>> import panelbreaks as pb
    >>> res = pb.hausman_test(
    ...     "D(log_rgdpo) ~ log_hc + log_ck + log_ngd",
    ...     pb.datasets.load_solow(), entity="isocode", time="year", rng=0,
    ... )
    >>> round(res.statistic, 2)
    34.75
    """
    sample = {"entity": entity, "time": time, "subset": subset, "missing": missing}
    model = TextbookTest.of(fit, data, patsy.EvalEnvironment.capture(1), **sample, **options)
    return RandomEffectsHausmanResults(model, method, _engine(bootstrap, reps, rng, progress))


@_with_shared_parameters
def effects_test(
    fit: Any,
    data: Any = None,
    *,
    entity: Any = None,
    time: Any = None,
    subset: Any = None,
    missing: Missing = "drop",
    method: Literal["f", "lm"] = "f",
    bootstrap: Literal["auto"] | None = "auto",
    reps: int = 999,
    rng: Seed = None,
    progress: Progress = "auto",
    **options: Unpack[TextbookOptions],
) -> TextbookResults:
    """Test whether a regression needs entity effects.

    Parameters
    ----------
    method : {"f", "lm"}
        The published statistic: the F of Stata's ``xtreg, fe``, or the LM of Breusch and Pagan
        (1980), as in ``xttest0``. ``pvalue`` is the same for both.
    {shared}

    Examples
    --------
    >>> import panelbreaks as pb
    >>> res = pb.effects_test(
    ...     "D(log_rgdpo) ~ log_hc + log_ck + log_ngd",
    ...     pb.datasets.load_solow(), entity="isocode", time="year", rng=0,
    ... )
    >>> round(res.statistic, 2)
    1.86
    """
    sample = {"entity": entity, "time": time, "subset": subset, "missing": missing}
    model = TextbookTest.of(fit, data, patsy.EvalEnvironment.capture(1), **sample, **options)
    return EffectsResults(model, method, _engine(bootstrap, reps, rng, progress))


@_with_shared_parameters
def serial_test(
    fit: Any,
    data: Any = None,
    *,
    entity: Any = None,
    time: Any = None,
    subset: Any = None,
    missing: Missing = "drop",
    bootstrap: Literal["auto"] | None = "auto",
    reps: int = 999,
    rng: Seed = None,
    progress: Progress = "auto",
    **options: Unpack[TextbookOptions],
) -> TextbookResults:
    """Test for serial correlation within entities, as Stata's ``xtserial`` does (Drukker 2003).

    Parameters
    ----------
    {shared}

    Examples
    --------
    >>> import panelbreaks as pb
    >>> res = pb.serial_test(
    ...     "D(log_rgdpo) ~ log_hc + log_ck + log_ngd",
    ...     pb.datasets.load_solow(), entity="isocode", time="year", rng=0,
    ... )
    >>> round(res.statistic, 2)
    0.09
    """
    sample = {"entity": entity, "time": time, "subset": subset, "missing": missing}
    model = TextbookTest.of(fit, data, patsy.EvalEnvironment.capture(1), **sample, **options)
    return SerialResults(model, _engine(bootstrap, reps, rng, progress))


@_with_shared_parameters
def heteroskedasticity_test(
    fit: Any,
    data: Any = None,
    *,
    entity: Any = None,
    time: Any = None,
    subset: Any = None,
    missing: Missing = "drop",
    bootstrap: Literal["auto"] | None = "auto",
    reps: int = 999,
    rng: Seed = None,
    progress: Progress = "auto",
    **options: Unpack[TextbookOptions],
) -> TextbookResults:
    """Test whether the errors' variance differs between entities, as Stata's ``xttest3`` does.

    Parameters
    ----------
    {shared}

    Examples
    --------
    >>> import panelbreaks as pb
    >>> res = pb.heteroskedasticity_test(
    ...     "D(log_rgdpo) ~ log_hc + log_ck + log_ngd",
    ...     pb.datasets.load_solow(), entity="isocode", time="year", rng=0,
    ... )
    >>> round(res.statistic, 2)
    36590.9
    """
    sample = {"entity": entity, "time": time, "subset": subset, "missing": missing}
    model = TextbookTest.of(fit, data, patsy.EvalEnvironment.capture(1), **sample, **options)
    return HeteroskedasticityResults(model, _engine(bootstrap, reps, rng, progress))
