"""What the user asks of a regression, besides its variables."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from panelbreaks.core import options
from panelbreaks.core.data.averages import average_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError

#: What has its own constant under each name. "regime" is entity effects that may break.
ROLES = {
    "twoway": ("entity", "time"),
    "entity": ("entity",),
    "regime": ("entity",),
    "time": ("time",),
    "none": (),
}


@dataclass(frozen=True)
class Specification:
    """The options that every regression model shares, as given or as `checked`."""

    effects: str = "entity"
    csa: Any = None
    csa_lags: Any = 0
    fixed: Any = field(default_factory=list)

    def has(self, role: str) -> bool:
        """Whether each "entity", or each period of "time", has its own constant."""
        return role in ROLES[self.effects]

    def checked(self, panel: Panel, terms: Sequence[str], *, with_outcome: bool) -> "Specification":
        """The options with each term spelled as in ``terms``, and the lags of every average."""
        lags = average_lags(panel, self.csa, self.csa_lags, with_outcome=with_outcome)
        if lags and not self.has("entity"):
            raise OptionError("csa gives each entity its own loadings; it needs entity effects.")
        fixed = [terms[j] for j in sorted(options.find_terms("fixed", self.fixed, terms))]
        return replace(self, csa=list(lags), csa_lags=lags, fixed=fixed)
