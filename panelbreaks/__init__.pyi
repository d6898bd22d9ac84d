"""Written by tools/write_stub.py from the models' signatures. Do not edit."""

# mypy: disable-error-code="override"
from typing import Any, Literal, Self

import patsy

from panelbreaks import datasets as datasets
from panelbreaks import simulate as simulate
from panelbreaks.adf.model import UnitRootTest as _UnitRootTest
from panelbreaks.adf.results import UnitRootResults as UnitRootResults
from panelbreaks.ardl.hausman import HausmanResults as HausmanResults
from panelbreaks.ardl.model import PanelARDL as _PanelARDL
from panelbreaks.ardl.results import PanelARDLResults as PanelARDLResults
from panelbreaks.breaks.model import PanelBreakTest as _PanelBreakTest
from panelbreaks.breaks.results import PanelBreakResults as PanelBreakResults
from panelbreaks.cips.model import CIPSTest as _CIPSTest
from panelbreaks.cips.results import CIPSResults as CIPSResults
from panelbreaks.cointegration.model import CointegrationTest as _CointegrationTest
from panelbreaks.cointegration.residual.results import (
    ResidualCointegrationResults as ResidualCointegrationResults,
)
from panelbreaks.cointegration.results import CointegrationResults as CointegrationResults
from panelbreaks.core.errors import DataError as DataError
from panelbreaks.core.errors import LimitError as LimitError
from panelbreaks.core.errors import OptionError as OptionError
from panelbreaks.core.errors import PanelError as PanelError
from panelbreaks.core.errors import PanelWarning as PanelWarning
from panelbreaks.core.results.wild import WildTestResults as WildTestResults
from panelbreaks.dating.model import MultipleBreaks as _MultipleBreaks
from panelbreaks.dating.results import MultipleBreaksResults as MultipleBreaksResults
from panelbreaks.dependence.model import cd_test as cd_test
from panelbreaks.dependence.results import CDResults as CDResults
from panelbreaks.diagnosis.diagnose import diagnose as diagnose
from panelbreaks.diagnosis.results import Diagnosis as Diagnosis
from panelbreaks.entitybreaks.model import EntityBreaks as _EntityBreaks
from panelbreaks.entitybreaks.results import EntityBreaksResults as EntityBreaksResults
from panelbreaks.files.reader import read_panel as read_panel
from panelbreaks.granger.model import GrangerTest as _GrangerTest
from panelbreaks.granger.results import GrangerResults as GrangerResults
from panelbreaks.granger.results import PooledGrangerResults as PooledGrangerResults
from panelbreaks.grouping.model import SlopeGroups as _SlopeGroups
from panelbreaks.grouping.results import SlopeGroupsResults as SlopeGroupsResults
from panelbreaks.quantiles.model import PanelQuantiles as _PanelQuantiles
from panelbreaks.quantiles.results import PanelQuantilesResults as PanelQuantilesResults
from panelbreaks.regression.eventstudy import EventStudyResults as EventStudyResults
from panelbreaks.regression.instrumented import InstrumentedResults as InstrumentedResults
from panelbreaks.regression.model import PanelRegression as _PanelRegression
from panelbreaks.regression.results import PanelRegressionResults as PanelRegressionResults
from panelbreaks.slopes.comparison import HacComparison as HacComparison
from panelbreaks.slopes.meangroup import MeanGroupResults as MeanGroupResults
from panelbreaks.slopes.model import SlopeHeterogeneity as _SlopeHeterogeneity
from panelbreaks.slopes.results import SlopeHeterogeneityResults as SlopeHeterogeneityResults
from panelbreaks.smooth.model import SmoothChangeTest as _SmoothChangeTest
from panelbreaks.smooth.results import SmoothChangeResults as SmoothChangeResults
from panelbreaks.tables.descriptives import describe as describe
from panelbreaks.tables.regressions import regression_table as regression_table
from panelbreaks.tables.tests import summary_table as summary_table
from panelbreaks.textbook.functions import effects_test as effects_test
from panelbreaks.textbook.functions import hausman_test as hausman_test
from panelbreaks.textbook.functions import heteroskedasticity_test as heteroskedasticity_test
from panelbreaks.textbook.functions import serial_test as serial_test
from panelbreaks.textbook.results import TextbookResults as TextbookResults
from panelbreaks.threshold.model import ThresholdRegression as _ThresholdRegression
from panelbreaks.threshold.results import ThresholdResults as ThresholdResults
from panelbreaks.unitroot.model import FixedTUnitRoot as _FixedTUnitRoot
from panelbreaks.unitroot.results import FixedTUnitRootResults as FixedTUnitRootResults

__version__: str

class CIPSTest(_CIPSTest):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        trend: Literal["c", "ct", "n"] = "c",
    ) -> Self: ...

class CointegrationTest(_CointegrationTest):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        trend: Literal["c", "ct", "n"] = "c",
    ) -> Self: ...

class EntityBreaks(_EntityBreaks):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        effects: Literal["entity", "twoway"] = "entity",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...
    @classmethod
    def from_fit(
        cls,
        result: Any,
        data: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        effects: Literal["entity", "twoway"] = "entity",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...

class FixedTUnitRoot(_FixedTUnitRoot):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        trend: Literal["c", "ct", "ctt"] = "c",
        breaks: int = 1,
        break_dates: Any = None,
        break_date: Any = None,
        null_break: bool = False,
        demean: bool = False,
        effects: Literal["entity", "twoway"] = "entity",
        csa: bool | Literal["auto"] = "auto",
        entity_order: Any = None,
    ) -> Self: ...

class GrangerTest(_GrangerTest):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        csa: Any = False,
    ) -> Self: ...

class MultipleBreaks(_MultipleBreaks):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        effects: Literal["entity", "regime", "twoway", "none"] = "entity",
        break_dates: Any = None,
        break_date: Any = None,
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...
    @classmethod
    def from_fit(
        cls,
        result: Any,
        data: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        effects: Literal["entity", "regime", "twoway", "none"] = "entity",
        break_dates: Any = None,
        break_date: Any = None,
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...

class PanelARDL(_PanelARDL):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        short_run: Any = None,
        effects: Literal["entity", "twoway"] = "entity",
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = None,
        csa_sample: Literal["estimation", "all"] = "estimation",
        entity_trends: int = 0,
    ) -> Self: ...
    @classmethod
    def from_fit(
        cls,
        result: Any,
        data: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        short_run: Any = None,
        effects: Literal["entity", "twoway"] = "entity",
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = None,
        csa_sample: Literal["estimation", "all"] = "estimation",
        entity_trends: int = 0,
    ) -> Self: ...

class PanelBreakTest(_PanelBreakTest):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        effects: Literal["twoway", "time", "entity"] = "twoway",
        break_date: Any = None,
        break_dates: Any = None,
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...
    @classmethod
    def from_fit(
        cls,
        result: Any,
        data: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        effects: Literal["twoway", "time", "entity"] = "twoway",
        break_date: Any = None,
        break_dates: Any = None,
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...

class PanelQuantiles(_PanelQuantiles):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...
    @classmethod
    def from_fit(
        cls,
        result: Any,
        data: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...

class PanelRegression(_PanelRegression):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        break_dates: Any = None,
        break_date: Any = None,
        groups: Any = None,
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...
    @classmethod
    def from_fit(
        cls,
        result: Any,
        data: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        break_dates: Any = None,
        break_date: Any = None,
        groups: Any = None,
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...

class SlopeGroups(_SlopeGroups):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        vary: Literal["slopes", "time", "both"] = "slopes",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...
    @classmethod
    def from_fit(
        cls,
        result: Any,
        data: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        vary: Literal["slopes", "time", "both"] = "slopes",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...

class SlopeHeterogeneity(_SlopeHeterogeneity):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        partial: Any = None,
        constant: bool | None = None,
        effects: Literal["entity", "twoway"] = "entity",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...
    @classmethod
    def from_fit(
        cls,
        result: Any,
        data: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        partial: Any = None,
        constant: bool | None = None,
        effects: Literal["entity", "twoway"] = "entity",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...

class SmoothChangeTest(_SmoothChangeTest):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        effects: Literal["entity", "twoway"] = "entity",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...
    @classmethod
    def from_fit(
        cls,
        result: Any,
        data: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        effects: Literal["entity", "twoway"] = "entity",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...

class ThresholdRegression(_ThresholdRegression):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        threshold: Any = None,
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...
    @classmethod
    def from_fit(
        cls,
        result: Any,
        data: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        threshold: Any = None,
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        absorb: Any = None,
        entity_trends: int = 0,
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = 0,
        csa_sample: Literal["estimation", "all"] = "estimation",
        fixed: Any = None,
    ) -> Self: ...

class UnitRootTest(_UnitRootTest):
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        eval_env: int | patsy.EvalEnvironment = 0,
        trend: Literal["c", "ct", "n"] = "c",
        demean: bool = False,
        effects: Literal["entity", "twoway"] = "entity",
    ) -> Self: ...
