"""Where the modules and classes of earlier releases live now. Saved results name them by path."""

import importlib
import pkgutil
import sys
from types import ModuleType

_CORE = {
    "data": "averages formula frames keys panel sample timeaxis timetext",
    "algebra": "effects linalg partition shifts",
    "inference": "autoregression bootstrap dependence dynamics resampling",
    "report": "plotting summary",
    "base": "model",
    "results": "coefficients saving",
}
MOVED = {
    "cd": "dependence.model",
    "core.serial": "core.inference.resampler",
    "core.data.side": "core.data.auxiliary",
    "core.base.saving": "core.results.saving",
} | {
    f"core.{name}": f"core.{folder}.{name}"
    for folder, names in _CORE.items()
    for name in names.split()
}
RENAMED = {
    "core.data.side.SideColumns": "core.data.auxiliary.AuxiliaryColumns",
    "core.base.terms.Specification": "core.regression.terms.Terms",
    "core.base.terms.Predictor": "core.regression.predictor.Predictor",
}


def register() -> None:
    """Make each old path import the module's new home, for `pickle` and for programs."""
    for old, new in MOVED.items():
        module = sys.modules[f"panelbreaks.{old}"] = importlib.import_module(f"panelbreaks.{new}")
        parent, _, name = f"panelbreaks.{old}".rpartition(".")
        setattr(sys.modules[parent], name, module)
    for old, new in RENAMED.items():
        home, _, name = f"panelbreaks.{old}".rpartition(".")
        setattr(
            sys.modules.setdefault(home, ModuleType(home)),
            name,
            pkgutil.resolve_name(f"panelbreaks.{new}"),
        )
