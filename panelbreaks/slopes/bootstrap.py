"""The choice of a bootstrap for delta, and the two plain ones: the sieve and blocks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray, IntArray, spread_sample
from panelbreaks.core.data.timeaxis import on_calendar
from panelbreaks.core.errors import DataError, OptionError
from panelbreaks.core.inference.autoregression import Autoregression, fit_autoregression
from panelbreaks.core.inference.bootstrap import Draw, Engine
from panelbreaks.core.inference.resampler import Plan, Resampler
from panelbreaks.core.inference.resampling import PeriodBlocks, Scheme, UncertainSieve
from panelbreaks.core.records.bootstrap import BootstrapInfo
from panelbreaks.core.records.notes import caution
from panelbreaks.slopes import panelsieve
from panelbreaks.slopes.design import DeltaFit
from panelbreaks.slopes.draws import DeltaDraw, Deltas, NullLags

SCHEMES = ["auto", "panel-sieve", "sieve", "block", None]
_ENTITIES_FOR_A_NOTE = 300


def block_size(bootstrap: Any, block_length: Any, periods: int) -> int:
    """The periods in a block, checked."""
    if block_length is None:
        return max(1, min(round(2 * periods ** (1 / 3)), periods // 2))
    if bootstrap != "block":
        raise OptionError("block_length applies only to bootstrap='block'.")
    if options.whole_number("block_length", block_length, 1) > periods // 2:
        raise OptionError(f"block_length can be at most half the {periods} periods.")
    return int(block_length)


class DeltaResampler(Resampler):
    """Draws delta under the null."""

    def __init__(
        self, plan: Plan, engine: Engine, fit: DeltaFit, lags: NullLags | None, block_length: int
    ) -> None:
        super().__init__(plan, engine)
        self.fit, self.lags, self.block_length = fit, lags, block_length
        if plan.modelled:
            self.sieve = panelsieve.PanelSieve(fit, lags, plan.panel.units.cluster_codes)
        self.serial = self.sieve.serial if plan.modelled else own_autoregression(fit, plan.scheme)

    def _modelled_draws(self) -> FloatArray:
        if self._takes_shortcut:
            return self.sieve.predicted_draws(self.engine, self._full)
        return self.sieve.draws(self.engine)

    @property
    def _takes_shortcut(self) -> bool:
        return self.lags is not None and self._full < self.engine.reps

    def _named(self) -> tuple[Draw, int]:
        fit, positions = self.fit, self.fit.design.positions
        mask = on_calendar(fit.design.mask, positions)
        errors: Scheme
        if self.plan.scheme == "block":
            errors = PeriodBlocks(on_calendar(fit.own_resid, positions), mask, self.block_length)
        else:
            errors = UncertainSieve(on_calendar(fit.null_resid, positions), mask, self._redrawn)
        deltas = Deltas(fit.design, fit.df, fit.hac) if self.lags is None else self.lags.deltas(fit)
        return DeltaDraw(deltas, _OffCalendar(errors, positions)), deltas.columns * mask.size

    @cached_property
    def _redrawn(self) -> Autoregression:
        """The plain sieve's. An entity's own lag coefficient would soak up its autocorrelation."""
        if self.lags is None:
            return self.serial
        design = self.fit.design
        arrays = self.fit.null_resid, design.mask, design.effects.basis
        resid, mask, basis = (on_calendar(each, design.positions) for each in arrays)
        return fit_autoregression(resid, mask, basis, by_entity=False)

    def _info(self) -> BootstrapInfo:
        swaps = self.plan.modelled and bool(self.sieve.swapping)
        return replace(super()._info(), swaps_residuals=swaps)

    def _reason(self) -> str:
        if self.plan.modelled:
            why = "chosen as it allows for persistent errors and common shocks; "
            few = f"; {self._full} full replications" if self._takes_shortcut else ""
            return (why if self.plan.chosen else "") + self.sieve.describe() + few
        if self.plan.scheme == "block":
            return f"blocks of {self.block_length}"
        return f"errors modelled as {self._redrawn.describe()}"

    def notes(self, *, robust: bool = False) -> list[str]:
        """Cautions about the errors, and about the scheme."""
        if self.plan.modelled and self.lags is None:
            return self.sieve.notes()
        notes = self._serial_notes(handled=self.plan.scheme == "sieve" or self.fit.hac is not None)
        notes += [] if self.plan.modelled else self._cluster_notes()
        if self.plan.scheme == "block":
            notes.insert(
                0,
                caution(
                    "block-bootstrap-oversized",
                    "The block bootstrap rejects too often under serial correlation.",
                    against="rejection",
                ),
            )
        return notes


def own_autoregression(fit: DeltaFit, scheme: str | None) -> Autoregression:
    """From each entity's own residuals, which different slopes do not contaminate."""
    design = fit.design
    some = slice(None) if scheme == "sieve" else spread_sample(fit.own_resid, _ENTITIES_FOR_A_NOTE)
    arrays = fit.own_resid[some], design.mask[some], design.own_basis(some)
    if scheme == "sieve":  # it counts lags on the calendar, and so sees nothing across waves
        return fit_autoregression(*(on_calendar(values, design.positions) for values in arrays))
    return fit_autoregression(*arrays, by_entity=False)


def whitening(fit: DeltaFit) -> float:
    """The errors' pooled first autocorrelation, corrected for bias."""
    design = fit.design
    least = design.effects.entity_rank.max() + len(fit.params) + 3
    longest = design.mask.sum(axis=1).max()
    if longest < least:
        raise DataError(
            f"whiten=True costs each entity an observation, so this model needs {least} periods; "
            f"no entity has more than {longest}. Leave whiten out."
        )
    return own_autoregression(fit, None).partial[:, :1].sum(axis=1).mean().item()


@dataclass(frozen=True)
class _OffCalendar:
    """A scheme on the calendar, without the periods that the sample skips."""

    errors: Scheme
    positions: IntArray

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        errors = self.errors(rng, count)
        return errors if errors.shape[1] == len(self.positions) else errors[:, self.positions]
