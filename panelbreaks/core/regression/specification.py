"""What the user asks of a regression, besides its variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypedDict

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.arrays import is_nested
from panelbreaks.core.data.auxiliary import Factor
from panelbreaks.core.data.averages import average_lags
from panelbreaks.core.data.formula.syntax import EFFECTS
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError
from panelbreaks.core.regression.terms import Terms

#: What has its own constant under each name. "regime" is entity effects that may break.
ROLES = {
    "twoway": ("entity", "time"),
    "entity": ("entity",),
    "regime": ("entity",),
    "time": ("time",),
    "none": (),
}


_MOST_TREND_DEGREE = 5


class SharedOptions(TypedDict, total=False):
    """The keywords that a regression model takes besides ``effects``, whose default is its own.

    Their defaults are those of `Specification`.
    """

    absorb: Any
    entity_trends: int
    weights: Any
    cluster: Any
    csa: Any
    csa_lags: Any
    csa_sample: Literal["estimation", "all"]
    fixed: Any


@dataclass(frozen=True)
class Specification:
    """The options that every regression model shares.

    As given they may hold values. Once `checked` they hold only names, and the values are on the
    panel, so ``Model(panel, None, **specification.keywords())`` is the same regression.
    """

    effects: str = "entity"
    absorb: Any = None
    entity_trends: int = 0
    weights: Any = None
    cluster: Any = None
    csa: Any = None
    csa_lags: Any = 0
    csa_sample: str = "estimation"
    fixed: Any = None

    def has(self, role: str) -> bool:
        """Whether each "entity", or each period of "time", has its own constant."""
        return role in ROLES[self.effects]

    def keywords(self) -> dict[str, Any]:
        """The keywords of a model's constructor."""
        return {name: getattr(self, name) for name in ("effects", *SharedOptions.__annotations__)}

    def effects_of(self, panel: Panel) -> Terms:
        """The effects and trends of a sample, without any averages."""
        absorbed = [factor.name for factor in panel.auxiliary.absorbed]
        first, last = int(panel.times[0]), int(panel.times[-1])
        return Terms(
            entity=self.has("entity"),
            time=self.has("time"),
            constant=self.effects == "none" and panel.intercept and not absorbed,
            trend=self._trend_degree(panel),
            span=(first, max(last, first + 1)),
            absorbed=absorbed,
        )

    def applied(self, panel: Panel, missing: str, *, by_position: bool) -> tuple[Panel, Self]:
        """The sample with the weights, effects and clusters, and these options as their names."""
        given = {"weights": self.weights, "absorb": self.absorb, "cluster": self.cluster}
        if any(value is not None for value in given.values()):
            frame = _keys_of(panel)
            frame.attrs.update({"keys only": True, "by position": by_position})
            panel = panel.with_auxiliary(panel.auxiliary.read(frame, **given), missing)
        auxiliary, roles = panel.auxiliary, set(ROLES[self.effects])
        keys = {factor.name: _key_role(factor, panel) for factor in auxiliary.absorbed}
        if any(keys.values()):
            roles |= {role for role in keys.values() if role}
            auxiliary = replace(
                auxiliary, absorbed=tuple(f for f in auxiliary.absorbed if not keys[f.name])
            )
            panel = replace(panel, auxiliary=auxiliary)
        if self.effects == "regime" and (auxiliary.absorbed or "time" in roles):
            raise OptionError(
                "effects='regime' cannot be combined with effects that entities share. Use "
                "effects='entity' to test the slopes beside them."
            )
        unchanged = roles == set(ROLES[self.effects])
        named = replace(
            self,
            effects=self.effects if unchanged else EFFECTS["entity" in roles, "time" in roles],
            absorb=[factor.name for factor in auxiliary.absorbed],
            weights=auxiliary.weights and auxiliary.weights.name,
            cluster=[factor.name for factor in auxiliary.clusters],
        )
        return _without_singletons(panel, "entity" in roles), named

    def checked(self, panel: Panel, terms: Sequence[str], *, with_outcome: bool) -> Self:
        """The options with each term spelled as in ``terms``, and the lags of every average."""
        lags = average_lags(panel, self.csa, self.csa_lags, with_outcome=with_outcome)
        if (
            options.choice("csa_sample", self.csa_sample, ["estimation", "all"]) == "all"
            and not lags
        ):
            raise OptionError("csa_sample needs csa: say which terms to average, or pass csa=True.")
        degree = self._trend_degree(panel)
        if (lags or degree) and not self.has("entity"):
            what = (
                "csa gives each entity its own loadings" if lags else "A trend is an entity's own"
            )
            raise OptionError(f"{what}; it needs entity effects.")
        held = panel.find("fixed", self.fixed, terms)
        fixed = [name for j, name in enumerate(terms) if j in held or name in panel.stated_fixed]
        return replace(self, entity_trends=degree, csa=list(lags), csa_lags=lags, fixed=fixed)

    def _trend_degree(self, panel: Panel) -> int:
        degree = options.whole_number("entity_trends", self.entity_trends)
        if degree > _MOST_TREND_DEGREE:
            raise OptionError(
                f"entity_trends is a degree, at most {_MOST_TREND_DEGREE}; got {degree}."
            )
        if degree and panel.stated_trends not in (0, degree):
            raise OptionError(
                f"The formula has trends of degree {panel.stated_trends}, but entity_trends="
                f"{degree}. Give one of the two."
            )
        return degree or panel.stated_trends


def _keys_of(panel: Panel) -> pd.DataFrame:
    """The caller's rows, with the sample's keys under their names."""
    frame, (entity, period) = pd.DataFrame(index=panel.index), panel.mask.nonzero()
    for labels, cells in ((panel.entities, entity), (panel.periods, period)):
        codes = np.full(len(frame), -1)
        codes[panel.rows[panel.mask]] = cells
        for level, name in enumerate(labels.names):
            if name is not None and name not in frame.index.names:
                own, levels = pd.factorize(labels.get_level_values(level))
                frame[name] = pd.Categorical.from_codes(np.append(own, -1)[codes], levels)
    return frame


def _key_role(factor: Factor, panel: Panel) -> str | None:
    """The key, "entity" or "time", of which a factor is just another name."""
    codes, labels = factor.on_grid(panel.rows)
    for axis, role in enumerate(["entity", "time"]):
        if len(labels) == panel.shape[axis] and is_nested(
            codes[panel.mask], panel.mask.nonzero()[axis]
        ):
            return role
    return None


def _without_singletons(panel: Panel, entity: bool) -> Panel:
    """The panel without rows that an absorbed effect fits exactly, being alone in its level."""
    before = None
    while panel.auxiliary.absorbed and panel.nobs != before:
        before = panel.nobs
        for factor in panel.auxiliary.absorbed:
            codes = factor.codes[panel.rows]
            shared = np.bincount(codes[panel.mask], minlength=len(factor.labels))[codes] > 1
            panel = panel.keep_cells(shared, f"alone in their level of {factor.name}")
        panel = panel.drop_short(2) if entity else panel
    return panel
