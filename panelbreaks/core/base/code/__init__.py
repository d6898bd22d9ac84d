"""Write the call that gives a fit again on the user's own frame, and check that it does."""

from panelbreaks.core.base.code.origin import Origin
from panelbreaks.core.base.code.writer import WrittenCode, write_code

__all__ = ["Origin", "WrittenCode", "write_code"]
