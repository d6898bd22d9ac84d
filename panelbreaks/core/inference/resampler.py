"""Which bootstrap suits the data, how it is run, and what serial correlation means for the user."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, spread_sample
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import warn
from panelbreaks.core.inference.autoregression import Autoregression, fit_autoregression
from panelbreaks.core.inference.bootstrap import Bootstrap, Draw, Engine
from panelbreaks.core.inference.common import MeanChange
from panelbreaks.core.inference.errormodel import ErrorModel
from panelbreaks.core.inference.nullmodel import NullModel
from panelbreaks.core.inference.shortcut import (
    Ingredients,
    full_replications,
    shifted_draws,
    statistics,
)
from panelbreaks.core.records.bootstrap import BootstrapInfo
from panelbreaks.core.records.notes import caution, note
from panelbreaks.core.regression.regression import Regression

_ENTITIES_FOR_A_NOTE = 300
_NEAR_UNIT_ROOT = 0.9
#: Below this many periods, signs by period have too few patterns to reject.
FEWEST_PERIODS = 12
#: Signs by entity need this many entities to stand alone. As a check on signs by period they
#: need more, or they cost more power than the check is worth; but clusters, whose shared
#: errors may be more persistent than an entity's, are always checked.
_FEWEST_ENTITIES, _FEWEST_FOR_A_CHECK = 8, 15
#: Gaps between two null models' mean statistics, in standard deviations: within the inner pair each
#: null model gives half the draws, and beyond the outer pair one gives all. Calibrated on
#: `simulate.random_design` and on placebos.
_APART = (-0.6, -0.1, 0.1, 0.6)
_MOST_PILOT_DRAWS = 50
#: The schemes that draw from the `ErrorModel`.
MODELLED = ("panel-sieve", "entity")


def is_short(panel: Panel) -> bool:
    """Whether the entity, and not the period, has to be the unit of inference."""
    return panel.shape[1] < FEWEST_PERIODS and panel.units.count >= _FEWEST_ENTITIES


@dataclass(frozen=True)
class Plan:
    """The bootstrap that a test runs.

    Attributes
    ----------
    scheme : str or None
        With "auto" resolved; ``chosen`` says that it was.
    by_entity : bool
        Whether signs by entity can move the statistic.
    """

    panel: Panel
    scheme: str | None
    chosen: bool
    by_entity: bool

    @classmethod
    def of(cls, panel: Panel, bootstrap: str | None, *, by_entity: bool = True) -> "Plan":
        """Resolve "auto": signs by entity in a short panel, else the panel sieve."""
        scheme = bootstrap
        if bootstrap == "auto":
            scheme = "entity" if by_entity and is_short(panel) else "panel-sieve"
        if scheme == "entity":
            panel.require("bootstrap='entity'", units=_FEWEST_ENTITIES)
        return cls(panel, scheme, bootstrap == "auto", by_entity)

    @property
    def modelled(self) -> bool:
        """Whether the scheme draws from the `ErrorModel`."""
        return self.scheme in MODELLED

    def entities(self) -> IntArray | slice:
        """The entities whose errors are modelled: all, or enough for a note."""
        if self.modelled or self.scheme == "sieve":
            return slice(None)
        return spread_sample(self.panel.y, _ENTITIES_FOR_A_NOTE)

    def fit(self, resid: FloatArray, mask: BoolArray, basis: FloatArray) -> Autoregression:
        """The autoregression for a scheme that has no `ErrorModel`."""
        return fit_autoregression(resid, mask, basis, by_entity=self.scheme == "sieve")

    def null_models(self, model: ErrorModel, *, regenerated: bool = True) -> list[NullModel]:
        """What to draw from, with any lags ``regenerated`` or not.

        Each null model is valid where the other may not be.
        """
        if self.scheme == "entity":
            return [model.by_entity(regenerated=regenerated)]
        fewest = _FEWEST_FOR_A_CHECK if not self.panel.units.are_clusters else _FEWEST_ENTITIES
        check = self.by_entity and self.panel.units.count >= fewest
        return [model.by_period(), *([model.by_entity(regenerated=regenerated)] if check else [])]


class Resampler:
    """Runs a plan. A method says how its statistic follows from a `NullModel` of the error model
    (`_ingredients`, or else `_under_null`), and how each of its own named schemes draws (`_named`).

    Attributes
    ----------
    model : ErrorModel
        Set by `_model_errors` if the plan is modelled.
    serial : Autoregression
        That of the model, or else of residuals that the alternative does not contaminate.
    """

    model: ErrorModel
    serial: Autoregression

    def __init__(self, plan: Plan, engine: Engine) -> None:
        self.plan, self.engine = plan, engine

    def _model_errors(
        self,
        regression: Regression,
        clean: tuple[FloatArray, FloatArray] | None,
        tests_mean: MeanChange = None,
    ) -> None:
        """Model the errors of the null ``regression``; the rest is as in `ErrorModel`."""
        arrays = regression.y, regression.x, regression.effects, regression.panel.positions
        self.model = ErrorModel(
            *arrays, regression.lags, tests_mean, clean, regression.panel.units.cluster_codes
        )
        self.serial = self.model.fit

    def _ingredients(self) -> Ingredients | None:
        """The statistic as a function of linear values, if it is one."""
        return None

    def _under_null(self, null_model: NullModel) -> Draw:
        """Draws of the statistic. One that has no `_ingredients` must say how."""
        parts = self._ingredients()
        assert parts is not None
        return partial(
            statistics, parts.draws(null_model, self.model.lags, self.engine), parts.statistic
        )

    @property
    def _full(self) -> int:
        """In how many replications any lags are regenerated. A named scheme does so in all."""
        reps = self.engine.reps
        return full_replications(self.plan.panel.mask.size, reps) if self.plan.chosen else reps

    @property
    def _takes_shortcut(self) -> bool:
        few = self._full < self.engine.reps and self.model.lags is not None
        return few and self._ingredients() is not None

    def _cells(self) -> int:
        """The array elements that one replication needs, if it is tabulated."""
        raise NotImplementedError

    def _named(self) -> tuple[Draw, int]:
        """The draws of a scheme that has no error model, and the elements that each needs."""
        raise NotImplementedError

    def _modelled_draws(self) -> FloatArray:
        plan, model, engine = self.plan, self.model, self.engine
        # So few clusters have too few patterns of signs to be trusted with most of the draws.
        share = 0.5 if plan.panel.units.count < _FEWEST_FOR_A_CHECK else None
        if self._takes_shortcut and (parts := self._ingredients()):
            full = parts.draws(plan.null_models(model)[0], model.lags, engine)
            draws = shifted_draws(parts, full, plan.null_models(model, regenerated=False), engine)
            return cautious_draws(engine, draws, self._cells(), share)
        draws = [self._under_null(null_model) for null_model in plan.null_models(model)]
        return cautious_draws(engine, draws, self._literal_cells(), share)

    def _literal_cells(self) -> int:
        return self.model.cells(self._cells())

    def draws(self) -> FloatArray:
        """The bootstrap statistics."""
        return self._modelled_draws() if self.plan.modelled else self.engine.run(*self._named())

    def run(self, draws: FloatArray | None = None) -> Bootstrap | None:
        """What a result keeps of the bootstrap, given its ``draws`` if they are already made."""
        if self.plan.scheme is None:
            return None
        draws = self.draws() if draws is None else draws
        return Bootstrap(self.plan.scheme, self._info(), draws, self.engine.seed)

    def _info(self) -> BootstrapInfo:
        if not self.plan.modelled:
            return BootstrapInfo(self._reason())
        regenerates = self.plan.scheme != "entity" and bool(outcome_lags(self.plan.panel))
        full_reps = self._full if self._takes_shortcut else None
        return BootstrapInfo(self._reason(), regenerates or full_reps is not None, full_reps)

    def _reason(self) -> str:
        """Why this scheme, and what it took the errors to be."""
        plan = self.plan
        few = f" in {self._full} of them" if plan.modelled and self._takes_shortcut else ""
        if plan.scheme == "entity":
            why = f"chosen as there are fewer than {FEWEST_PERIODS} periods" if plan.chosen else ""
            return f"{why}; lags regenerated{few}" if few else why
        if plan.modelled:
            why = "chosen as it allows for serial correlation and common shocks; "
            return (why if plan.chosen else "") + self.model.describe() + few
        return f"errors modelled as {self.serial.describe()}" if plan.scheme == "sieve" else ""

    def notes(self, *, robust: bool = False) -> list[str]:
        """Cautions; ``robust`` says that the statistic itself allows for serial correlation."""
        plan = self.plan
        notes = self._serial_notes(handled=robust or plan.modelled or plan.scheme == "sieve")
        if plan.modelled and self.model.shock is not None:
            notes.append(
                note(
                    "shocks-hide-mean-change",
                    "The entities seem to share shocks. A small change in the mean looks like a "
                    "slow one, so this test has little power against it.",
                )
            )
        return notes + self._cluster_notes()

    def _cluster_notes(self) -> list[str]:
        """What the p-value does about the user's clusters, where it cannot follow them in full."""
        plan, clusters = self.plan, self.plan.panel.clusters
        if clusters is None:
            return []
        if plan.scheme == "entity":
            if not clusters.crossing:
                return []
            return [
                caution(
                    "crossing-clusters-ignored",
                    "Some clusters cut across the units that get a sign. The standard errors "
                    "allow for that, but in so short a panel the p-value does not.",
                    against="rejection",
                )
            ]
        if not plan.modelled:
            return [
                caution(
                    "clusters-ignored",
                    "Only the default bootstrap draws by cluster. Use bootstrap='auto'.",
                    against="rejection",
                )
            ]
        if clusters.units is not None and plan.panel.units.count < _FEWEST_ENTITIES:
            return [
                note(
                    "few-clusters",
                    f"{plan.panel.units.count} clusters are too few to draw by cluster. The "
                    "p-value allows for any dependence within a period, and models the serial "
                    "correlation.",
                )
            ]
        return []

    def _serial_notes(self, *, handled: bool) -> list[str]:
        """``handled`` says that the p-value allows for serial correlation."""
        panel, dynamic = self.plan.panel, bool(outcome_lags(self.plan.panel))
        if not self.serial.is_clear(dynamic=dynamic, length=panel.nobs / panel.shape[0]):
            return []
        found = f"The residuals are autocorrelated ({self.serial.describe()})"
        if dynamic:
            return [
                warn(
                    caution(
                        "lag-with-serial-errors",
                        f"{found} and a lagged outcome is among the regressors, so least squares "
                        "is inconsistent. Add lags until the autocorrelation is gone.",
                    )
                )
            ]
        notes: list[str] = []
        if not handled:
            notes.append(
                caution(
                    "serial-correlation-ignored",
                    f"{found}, which this p-value does not allow for: it is unreliable. Use "
                    "bootstrap='auto'.",
                )
            )
        if self.serial.partial[:, 0].mean() > _NEAR_UNIT_ROOT:
            notes.append(
                caution(
                    "residuals-near-unit-root",
                    "The residuals are close to a unit root, where no p-value here is reliable. "
                    "Consider a model in differences.",
                )
            )
        return notes


def cautious_draws(
    engine: Engine, null_models: Sequence[Draw], cells: int, share: float | None = None
) -> FloatArray:
    """Statistics drawn in one null model, or in two that are each valid where the other may not be.

    While two null models agree each gives half the draws, so the p-value is the mean of theirs; the
    larger of the two would be too large. A null model that misses some dependence gives smaller
    statistics, so the further a pilot finds them apart, the more draws go to the other. A
    ``share`` for the first null model replaces the pilot.
    """
    if len(null_models) == 1:
        return engine.run(null_models[0], cells)
    if share is not None:
        return engine.run(partial(_mixture, null_models, share), cells)
    count = min(max(engine.reps // 3, 30), _MOST_PILOT_DRAWS)
    pilots = []
    with engine.bar(len(null_models) * count, "Pilot") as bar:
        for null_model in null_models:
            pilots.append(null_model(np.random.default_rng(0), count))
            bar.update(count)
    apart = (pilots[0].mean() - pilots[1].mean()) / max(np.std(pilots, axis=1).max(), 1e-300)
    share = float(np.interp(apart, _APART, [0.0, 0.5, 0.5, 1.0]))
    return engine.run(partial(_mixture, null_models, share), cells)


def _mixture(
    null_models: Sequence[Draw], share: float, rng: np.random.Generator, count: int
) -> FloatArray:
    first = rng.random(count) < share
    out = np.empty(count)
    for null_model, chosen in zip(null_models, (first, ~first), strict=True):
        if chosen.any():
            out[chosen] = null_model(rng, int(chosen.sum()))
    return out
