"""Markdown for the generated pages."""

import os
import platform
import textwrap
from importlib.metadata import version


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |" for line in lines
    )


def prose(text):
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False)


def verdict(met):
    return "yes" if met else "**no**"


def machine():
    names = ["numpy", "scipy", "pandas", "statsmodels"]
    software = ", ".join(f"{name} {version(name)}" for name in names)
    return (
        f"{os.cpu_count()} {platform.machine()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, {software}"
    )
