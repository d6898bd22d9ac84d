"""What `PanelARDL` refuses, and what it cautions about."""

import numpy as np
import pandas as pd

from panelbreaks.ardl.estimators import PooledMeanGroup
from panelbreaks.ardl.history import Orders
from panelbreaks.ardl.inference import Inference
from panelbreaks.core.algebra.effects import absorbed, check_regressors
from panelbreaks.core.algebra.linalg import pooled_gram, redundant
from panelbreaks.core.arrays import BoolArray
from panelbreaks.core.data.formula.shifts import gain, read_shifts
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, counted, listing, warn
from panelbreaks.core.records.notes import Note, caution, note
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.report.summary import number

#: Half the 5% critical value of chi-squared(1): a maximum this near the best is as good a fit.
_RIVAL_DISTANCE = 1.92
#: With fewer periods than this for each entity, the default intervals can cover under 90%.
_SHORT = 25
_RELATION = "The formula is the long-run relation, as in 'y ~ x', and fit(lags=...) adds the rest."


def describe_orders(orders: Orders) -> str:
    """The orders as they are usually written: "ARDL(1, 1)"."""
    return f"ARDL({', '.join(map(str, orders))})"


def check_relation(panel: Panel) -> None:
    """Raise unless the panel holds a relation between an outcome and some regressors."""
    if not panel.names:
        raise DataError("PanelARDL needs at least one regressor, as in 'y ~ x'.")
    if lagged := outcome_lags(panel):
        raise DataError(
            f"{listing(panel.names[j] for j in lagged)} is a lag of the outcome, which PanelARDL "
            f"adds by itself. {_RELATION}"
        )


def usable_columns(regression: Regression, levels: int, outcome: str, by_entity: bool) -> list[int]:
    """The columns to fit: the first ``levels``, and the short-run terms that add something.

    The change of a trend is constant, for one. Raises if the levels have no variation of their own.
    """
    x, net, names = regression.x, regression.net_x, regression.names
    noise = regression.noise().sum(axis=1)
    check_regressors(x[1:levels], net[1:levels], names[1:levels], noise[1:levels])
    flat = absorbed(x, net, noise)
    if by_entity:  # a slope by group needs no change of its own, since each entity has one
        short = regression.entity_fits().gram[:, levels:, levels:]
        flat[levels:] |= redundant(short).all(axis=0)
    order = [*(j for j in range(levels, len(x)) if not flat[j]), *range(1, levels), 0]
    needless = np.array(order)[redundant(pooled_gram(net[order]))].tolist()
    if repeated := [names[j] for j in needless if 0 < j < levels]:
        raise DataError(
            f"The long-run term {listing(repeated)} is collinear with the other terms and their "
            f"changes, as when a regressor is listed with its own lag or difference. {_RELATION}"
        )
    if flat[0] or 0 in needless:
        raise DataError(
            f"The outcome {outcome} is constant once the effects and regressors are removed: the "
            "model fits exactly. Check that it is not an identity or a trend, and that "
            "short_run does not repeat its level."
        )
    return sorted(set(order) - set(needless))


def require_errors(exact: BoolArray, outcome: str) -> None:
    """Raise unless two entities have an error in their own regression."""
    if np.count_nonzero(~exact) < 2:
        raise DataError(
            f"{outcome} is constant, or its regression fits exactly, in {exact.sum()} of "
            f"{len(exact)} entities. Check that it is not an identity or a trend, and that it "
            "differs between entities."
        )


def model_notes(panel: Panel, omitted: list[str], csa_lags: dict[str, int]) -> list[Note]:
    """Notes on the terms and the sample; ``omitted`` is what `usable_columns` left out."""
    notes = [] if panel.design is None else _formula_notes(panel)
    if omitted:
        text = f"The short run leaves out {listing(omitted)}, which the other terms hold already."
        notes.append(note("short-run-omitted", text, terms=omitted))
    if (periods := panel.nobs / panel.shape[0]) < _SHORT:
        text = (
            f"With about {periods:.0f} periods for each entity the slopes' bias is large, and is "
            "measured only roughly. If adjustment is slow, or a regressor responds to past "
            "outcomes, even the default 95% intervals can cover less than 90% of the time."
        )
        notes.append(note("few-periods", text, periods=periods))
    if csa_lags and not any(csa_lags.values()):
        text = (
            "In a dynamic model the cross-section averages stand in for a common factor only "
            "together with their lags, and the slopes are biased without. Pass csa_lags=1 or more."
        )
        notes.append(caution("averages-without-lags", text))
    return notes


def _formula_notes(panel: Panel) -> list[Note]:
    """Notes on lags and differences that the user wrote, and that the model adds again."""
    outcome, *regressors = (
        read_shifts(panel.column(name).number).weights for name in [panel.outcome, *panel.names]
    )
    notes = []
    if not gain(outcome):
        text = f"The outcome {panel.outcome} is a difference, and the model differences it again."
        notes.append(caution("outcome-differenced", f"{text} {_RELATION}"))
    lags = zip(panel.names, regressors, strict=True)
    if lagged := [name for name, weights in lags if min(weights) > min(outcome)]:
        text = (
            f"The long run has {listing(lagged)}, so the short run has the lagged change and lacks "
            "the current one. Stata's xtpmg d.y d.x, lr(l.y l.x) is 'y ~ x' here, without the lag."
        )
        notes.append(note("long-run-term-lagged", text, terms=lagged))
    return notes


def search_notes(fit: PooledMeanGroup) -> list[Note]:
    """Cautions on a likelihood whose maximum was not reached, or has a rival."""
    peaks = fit.peaks
    if not peaks.converged[0]:
        text = (
            "The search for the likelihood's maximum did not converge, so these slopes are not "
            "to be trusted. Use method='pooled', or fewer regressors or lags."
        )
        return [warn(caution("not-converged", text))]
    gaps = peaks.slopes - peaks.slopes[0]
    elsewhere = ((gaps @ fit.information) * gaps).sum(axis=1) > 1
    rivals = peaks.converged & elsewhere & (peaks.llf > peaks.llf[0] - _RIVAL_DISTANCE)
    if not rivals.any():
        return []
    rival = int(rivals.argmax())
    text = (
        f"The likelihood has a second maximum, only {peaks.llf[0] - peaks.llf[rival]:.2f} lower, "
        f"at the slopes {', '.join(map(number, peaks.slopes[rival]))}. The data do not choose "
        "between the two, and the intervals describe only the higher. The entities' long runs may "
        "differ: see params_by_entity."
    )
    return [caution("second-maximum", text, slopes=peaks.slopes[rival].tolist())]


def adjustment_notes(inference: Inference, entities: pd.Index) -> list[Note]:
    """Cautions on a panel, or on entities, that do not return to the long-run relation."""
    fit, notes = inference.fit, []
    speed = float(fit.dynamics.params[0])
    if not -2 < speed < 0:
        text = (
            f"The outcome does not adjust: its speed is {number(speed)}, and not between -2 and "
            "0, so these are not long-run slopes. Fit the model in differences, with "
            "PanelRegression."
        )
        return [warn(caution("no-long-run", text, speed=speed))]
    if speed + 1.96 * np.sqrt(inference.dynamics_covariance("auto")[0, 0]) >= 0:
        text = (
            "The speed of adjustment is no larger than its bias and noise, so there may be no "
            "long-run relation, and then the slopes and their intervals mean nothing. Test for "
            "one with CointegrationTest."
        )
        notes.append(caution("adjustment-not-significant", text, speed=speed))
    if (stuck := (fit.speeds >= 0) | (fit.speeds <= -2)).any():
        text = (
            f"The outcome does not adjust in {counted(int(stuck.sum()), 'entity', 'entities')} "
            f"of {len(stuck):,}: {listing(entities[stuck], 10)}."
        )
        if isinstance(fit, PooledMeanGroup):
            text += " Such entities say little about the long run; see adjustment_by_entity."
            notes.append(note("entities-do-not-adjust", text, count=int(stuck.sum())))
        else:
            text += (
                " Their ratios are not long-run slopes, and can swing the mean; see "
                "adjustment_by_entity."
            )
            notes.append(caution("entities-do-not-adjust", text, count=int(stuck.sum())))
    return notes
