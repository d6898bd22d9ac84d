"""Libraries that only some features need. Each is imported when it is first used."""

from importlib import import_module
from typing import Any

#: For each module, the package that installs it and the extra that holds the package.
_PACKAGES = {
    "matplotlib": ("matplotlib", "plot"),
    "charset_normalizer": ("charset-normalizer", "files"),
    "docx": ("python-docx", "files"),
    "openpyxl": ("openpyxl", "files"),
    "pyarrow": ("pyarrow", "files"),
    "xlrd": ("xlrd", "files"),
}


def need(module: str, purpose: str) -> Any:
    """The module, or an ``ImportError`` that says how to get it."""
    package, extra = _PACKAGES[module.partition(".")[0]]
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}: run 'pip install {package}', or install panelbreaks' "
            f"'{extra}' extra."
        ) from error
