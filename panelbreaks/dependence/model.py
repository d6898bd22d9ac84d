"""`cd_test`: the options, and the choice of a method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import patsy

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.base.keywords import checks_keywords
from panelbreaks.core.base.model import PanelModel
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, warn
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.options import Progress
from panelbreaks.core.records.notes import note
from panelbreaks.dependence import methods, sources
from panelbreaks.dependence.methods import WEIGHTED_METHODS
from panelbreaks.dependence.results import CDResults
from panelbreaks.dependence.sources import Series

#: The signs are held as N x reps numbers; one draw already has the test's level.
_MOST_REPS = 1_000
_FACTORS, _REPS = 4, 30


class _Variable(PanelModel):
    """One variable on a panel: the model behind a CD test."""

    #: None in a result saved by release 0.1.0, which did not record it.
    _centred_by: str | None = None
    _cells: Sequence[IntArray] = ()
    _loading: FloatArray | None = None

    def __init__(self, series: Series) -> None:
        series = series.usable()
        self._centred_by, self._columns = series.centred_by, series.columns
        self._cells, self._loading = series.cells, series.loading
        self.attach(series.panel)

    def _series(self) -> Series:
        if self._centred_by is None:
            return sources.of_values(self.panel)
        return Series(self.panel, self._centred_by, self._columns, self._cells, self._loading)

    def fit(
        self,
        method: str = "auto",
        *,
        factors: int = _FACTORS,
        reps: int = _REPS,
        rng: Seed = None,
        progress: Progress = "auto",
    ) -> CDResults:
        """Run one method; the options are those of `cd_test`."""
        options.choice("method", method, ["auto", *methods.NAMES])
        factors = options.whole_number("factors", factors, 1)
        if options.whole_number("reps", reps, 1) > _MOST_REPS:
            raise OptionError(
                f"reps, the draws of signs, is limited to {_MOST_REPS:,}; got {reps}."
            )
        engine = Engine(reps, rng, 1, progress)
        series = self._series()
        if method == "auto":
            outcome = methods.automatic(series, engine)
        elif method == "robust-lm":
            outcome = methods.robust_lm(series, engine)
        else:
            outcome = methods.published(method, series, engine, factors)
        unused = _unused_options(outcome.method, factors, reps)
        outcome = replace(outcome, notes=(*outcome.notes, *map(warn, unused)))
        return CDResults(self, outcome, engine if method in WEIGHTED_METHODS else None)


def _unused_options(method: str, factors: int, reps: int) -> list[str]:
    """A loop over methods may pass each of them the same options, so these are no errors."""
    unused: list[str] = []
    if factors != _FACTORS and method != "cd*":
        unused.append(
            note(
                "option-without-effect",
                f"factors has no effect on method={method!r}; it is for 'cd*'.",
            )
        )
    if reps != _REPS and method not in WEIGHTED_METHODS:
        unused.append(
            note(
                "option-without-effect",
                f"reps has no effect on method={method!r}; it is for 'cdw' and 'cdw+'.",
            )
        )
    return unused


def residual_cd(
    panel: Panel,
    resid: FloatArray,
    *,
    centred: bool = False,
    averages: Sequence[FloatArray] = (),
    columns: Sequence[FloatArray] = (),
    entity_trends: int = 0,
) -> CDResults:
    """The default test of the residuals (N, T) of a regression on ``panel``, on its scale.

    The regression had time effects if ``centred``, and each entity had its own coefficients on
    ``averages`` (T,) and on other ``columns``, (T,) or (N, T). Its further effects are the
    panel's.
    """
    removed: dict[str, Any] = {
        "averages": averages,
        "columns": columns,
        "entity_trends": entity_trends,
    }
    return _Variable(
        sources.of_residuals(panel, panel.unscaled(resid), time_effects=centred, **removed)
    ).fit()


@checks_keywords
def cd_test(
    term: Any,
    data: Any = None,
    *,
    entity: Any = None,
    time: Any = None,
    subset: Any = None,
    missing: str = "drop",
    method: str = "auto",
    factors: int = _FACTORS,
    reps: int = _REPS,
    rng: Seed = None,
    progress: Progress = "auto",
) -> Any:
    """Test whether the entities of a panel move together.

    Parameters
    ----------
    term : str, Series, results, or a list of these
        A term such as ``"D(np.log(gdp))"``, a Series, or a fitted result whose residuals are
        tested: ours, or one of statsmodels, linearmodels or pyfixest.
    data : DataFrame, optional
        Needed for a term, and for the keys of a fit that kept no frame.
    entity, time : str, optional
        Columns or index levels. Our own results know theirs.
    subset : boolean mask or index labels, optional
        The rows of ``data`` on which to test a term.
    missing : {"drop", "raise"}
    method : {"auto", "cd", "lm", "scaled-lm", "corrected-lm", "cdw", "cdw+", "cd*", "robust-lm"}
        "auto" is Pesaran's CD, with a p-value that allows for serial correlation. After time
        effects, effects such as region by year, or averages, CD rejects without any dependence,
        and "auto" is then "robust-lm".
    factors : int
        The principal components that "cd*" removes.
    reps, rng : int; int, SeedSequence or Generator
        The draws of random signs for "cdw" and "cdw+". No other method depends on ``rng``.
    progress : {"auto", True, False}
        A progress bar; "auto" shows one after two seconds.

    Returns
    -------
    CDResults, or DataFrame
        For a list, a table with a row for each item, tested on all the rows that it has.

    Notes
    -----
    Each pair's correlation uses the periods that both entities have, as R's ``plm::pcdtest``
    does. The default takes time in proportion to the number of cells.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> res = pb.cd_test("D(log_rgdpo)", pb.datasets.load_solow(), entity="isocode", time="year")
    >>> round(res.statistic, 2), res.pvalue < 0.001
    (35.49, True)
    """
    env = patsy.EvalEnvironment.capture(2)
    sample = {"entity": entity, "time": time, "missing": missing}

    def run(item: Any) -> CDResults:
        if isinstance(item, str):
            series = sources.of_term(item, data, env, subset=subset, **sample)
        elif subset is not None:
            raise OptionError("subset applies only when a term is tested.")
        elif isinstance(item, pd.Series):
            series = sources.of_series(item, data, env, **sample)
        else:
            series = sources.of_result(item, data, env, **sample)
        return _Variable(series).fit(method, factors=factors, reps=reps, rng=rng, progress=progress)

    if not isinstance(term, list | tuple | pd.Index):
        return run(term)
    if not len(term):
        raise OptionError("The list of terms is empty; name at least one.")
    return _table([run(item) for item in term])


def _table(results: list[CDResults]) -> pd.DataFrame:
    """The results' own rows, by term, with the strength of the dependence and the notes."""
    table = pd.concat([res.summary_frame() for res in results])
    table.index = pd.Index(table["outcome"], name="term")
    return table.assign(
        mean_correlation=[res.mean_correlation for res in results],
        exponent=[res.exponent for res in results],
        notes=[" ".join(res.notes) for res in results],
    )
