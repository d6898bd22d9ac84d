"""Write panelbreaks/__init__.pyi, from which editors and type checkers read the models' options.

A model's options are written once, in its constructor, and `from_formula` and `from_fit` get
their signatures at import. A type checker runs no code, so the stub spells those signatures out.

    python tools/write_stub.py
"""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import panelbreaks as pb

HEAD = '''"""Written by tools/write_stub.py from the models' signatures. Do not edit."""
# mypy: disable-error-code="override"
from collections.abc import Callable
from typing import Any, Literal, Self

import patsy
'''


def annotation(kind):
    text = inspect.formatannotation(kind).replace("patsy.eval.", "patsy.")
    text = re.sub(r"Optional\[(.*)\]", r"\1 | None", text).replace("NoneType", "None")
    if union := re.fullmatch(r"Union\[(.*)\]", text):
        text = " | ".join(re.findall(r"[\w.]+(?:\[[^]]*\])?", union[1]))
    return text.replace("collections.abc.", "")


def declaration(name, function):
    parts = ["cls"]
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        default = "" if each.default is each.empty else f" = {each.default!r}"
        parts.append(f"{each.name}: {annotation(each.annotation)}{default}")
    return f"    @classmethod\n    def {name}({', '.join(parts)}) -> Self: ..."


def stub():
    """The text of the stub, before it is formatted."""
    imports, classes = [], []
    for name in pb.__all__:
        member = getattr(pb, name)
        if inspect.ismodule(member):
            imports.append(f"from panelbreaks import {name} as {name}")
        elif hasattr(member, "from_formula"):
            imports.append(f"from {member.__module__} import {name} as _{name}")
            classes.append(f"class {name}(_{name}):")
            for builder in ("from_formula", "from_fit"):
                if hasattr(member, builder):
                    classes.append(declaration(builder, getattr(member, builder)))
        else:
            imports.append(f"from {member.__module__} import {name} as {name}")
    return "\n".join([HEAD, *imports, "__version__: str", *classes, ""])


if __name__ == "__main__":
    path = Path(pb.__file__).with_suffix(".pyi")
    path.write_text(stub(), "utf-8")
    for command in (["format"], ["check", "--fix"], ["format"]):
        subprocess.run([sys.executable, "-m", "ruff", *command, "--quiet", str(path)], check=True)
