"""Tests for breaks, drift, slope heterogeneity and unit roots in panel data."""

from panelbreaks import _moved, datasets, simulate
from panelbreaks.adf.model import UnitRootTest
from panelbreaks.adf.results import UnitRootResults
from panelbreaks.ardl.hausman import HausmanResults
from panelbreaks.ardl.model import PanelARDL
from panelbreaks.ardl.results import PanelARDLResults
from panelbreaks.breaks.model import PanelBreakTest
from panelbreaks.breaks.results import PanelBreakResults
from panelbreaks.cips.model import CIPSTest
from panelbreaks.cips.results import CIPSResults
from panelbreaks.cointegration.model import CointegrationTest
from panelbreaks.cointegration.residual.results import ResidualCointegrationResults
from panelbreaks.cointegration.results import CointegrationResults
from panelbreaks.core.errors import DataError, LimitError, OptionError, PanelError, PanelWarning
from panelbreaks.core.results.wild import WildTestResults
from panelbreaks.dating.model import MultipleBreaks
from panelbreaks.dating.results import MultipleBreaksResults
from panelbreaks.dependence.model import cd_test
from panelbreaks.dependence.results import CDResults
from panelbreaks.diagnosis.diagnose import diagnose
from panelbreaks.diagnosis.results import Diagnosis
from panelbreaks.entitybreaks.model import EntityBreaks
from panelbreaks.entitybreaks.results import EntityBreaksResults
from panelbreaks.files.reader import read_panel
from panelbreaks.granger.model import GrangerTest
from panelbreaks.granger.results import GrangerResults, PooledGrangerResults
from panelbreaks.grouping.model import SlopeGroups
from panelbreaks.grouping.results import SlopeGroupsResults
from panelbreaks.quantiles.model import PanelQuantiles
from panelbreaks.quantiles.results import PanelQuantilesResults
from panelbreaks.regression.eventstudy import EventStudyResults
from panelbreaks.regression.instrumented import InstrumentedResults
from panelbreaks.regression.model import PanelRegression
from panelbreaks.regression.results import PanelRegressionResults
from panelbreaks.slopes.comparison import HacComparison
from panelbreaks.slopes.meangroup import MeanGroupResults
from panelbreaks.slopes.model import SlopeHeterogeneity
from panelbreaks.slopes.results import SlopeHeterogeneityResults
from panelbreaks.smooth.model import SmoothChangeTest
from panelbreaks.smooth.results import SmoothChangeResults
from panelbreaks.tables import describe, regression_table, summary_table
from panelbreaks.textbook.functions import (
    effects_test,
    hausman_test,
    heteroskedasticity_test,
    serial_test,
)
from panelbreaks.textbook.results import TextbookResults
from panelbreaks.threshold.model import ThresholdRegression
from panelbreaks.threshold.results import ThresholdResults
from panelbreaks.unitroot.model import FixedTUnitRoot
from panelbreaks.unitroot.results import FixedTUnitRootResults

_moved.register()

__version__ = "0.4.0"

__all__ = [
    "CDResults",
    "CIPSResults",
    "CIPSTest",
    "CointegrationResults",
    "CointegrationTest",
    "DataError",
    "Diagnosis",
    "EntityBreaks",
    "EntityBreaksResults",
    "EventStudyResults",
    "FixedTUnitRoot",
    "FixedTUnitRootResults",
    "GrangerResults",
    "GrangerTest",
    "HacComparison",
    "HausmanResults",
    "InstrumentedResults",
    "LimitError",
    "MeanGroupResults",
    "MultipleBreaks",
    "MultipleBreaksResults",
    "OptionError",
    "PanelARDL",
    "PanelARDLResults",
    "PanelBreakResults",
    "PanelBreakTest",
    "PanelError",
    "PanelQuantiles",
    "PanelQuantilesResults",
    "PanelRegression",
    "PanelRegressionResults",
    "PanelWarning",
    "PooledGrangerResults",
    "ResidualCointegrationResults",
    "SlopeGroups",
    "SlopeGroupsResults",
    "SlopeHeterogeneity",
    "SlopeHeterogeneityResults",
    "SmoothChangeResults",
    "SmoothChangeTest",
    "TextbookResults",
    "ThresholdRegression",
    "ThresholdResults",
    "UnitRootResults",
    "UnitRootTest",
    "WildTestResults",
    "cd_test",
    "datasets",
    "describe",
    "diagnose",
    "effects_test",
    "hausman_test",
    "heteroskedasticity_test",
    "read_panel",
    "regression_table",
    "serial_test",
    "simulate",
    "summary_table",
]
