"""Imports run one way, and the methods share one regression."""

import ast
from collections import Counter
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pytest

import panelbreaks as pb

ROOT = Path(pb.__file__).parent
FILES = sorted(ROOT.rglob("*.py"))
#: A folder of the core may import the ground (records, errors, options, arrays) and those before
#: it.
CORE = ["algebra", "data", "regression", "covariance", "inference", "report", "results", "base"]
ON_TOP = {"diagnosis", "simulate", "datasets", "files", "command", "tables"}
FOLDERS = {file.relative_to(ROOT).parts[0] for file in FILES if file.parent != ROOT}
METHODS = sorted(FOLDERS - ON_TOP - {"core", "distributions"})


@cache
def parsed(file):
    return list(ast.walk(ast.parse(file.read_text("utf-8"))))


def imports(folder):
    """Everything of the package that a folder's files import, however they spell it."""
    found = set()
    for file in (ROOT / folder).rglob("*.py"):
        package = ".".join(file.relative_to(ROOT.parent).parts[:-1])
        for node in parsed(file):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                found |= {f"{module}.{alias.name}" for alias in node.names}
    return {name for name in found if name.split(".")[0] == "panelbreaks"}


def strays(folder, allowed):
    prefixes = tuple(f"panelbreaks.{name}." for name in allowed)
    return sorted(name for name in imports(folder) if not f"{name}.".startswith(prefixes))


@pytest.mark.parametrize("folder", [*METHODS, "distributions"])
def test_a_method_imports_no_other(folder):
    assert strays(folder, [folder, "core", "distributions"]) == []


def test_the_core_imports_no_method():
    assert strays("core", ["core"]) == []


@pytest.mark.parametrize("folder", CORE)
def test_the_core_imports_one_way(folder):
    below = ["records", "errors", "options", "arrays", "reuse", *CORE[: CORE.index(folder) + 1]]
    assert strays(f"core/{folder}", [f"core.{name}" for name in below]) == []


#: The models on the one regression, and what is built on them.
ON_THE_REGRESSION = [
    "regression",
    "breaks",
    "dating",
    "smooth",
    "slopes",
    "entitybreaks",
    "grouping",
    "diagnosis",
]


def nodes(folder):
    for file in (ROOT / folder).rglob("*.py"):
        for node in parsed(file):
            yield f"{file.name}:{getattr(node, 'lineno', 0)}", node


def called(node):
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "id", getattr(function, "attr", ""))


@pytest.mark.parametrize("folder", ON_THE_REGRESSION)
def test_no_method_builds_effects(folder):
    builders = {"Effects", "PeriodDummies", "CrossedDummies", "Clusters"}
    assert [place for place, node in nodes(folder) if called(node) in builders] == []


@pytest.mark.parametrize("folder", ON_THE_REGRESSION)
def test_no_method_branches_on_the_kind_of_effects(folder):
    def compares_effects(node):
        return (
            isinstance(node, ast.Compare)
            and any(
                getattr(part, "value", None) == "twoway"
                for part in ast.walk(node)
                if isinstance(part, ast.Constant)
            )
            and "effects" in ast.unparse(node)
        )

    def looks_inside(node):
        return isinstance(node, ast.Attribute) and node.attr in ("are_means", "_timed_factor")

    assert [
        place for place, node in nodes(folder) if compares_effects(node) or looks_inside(node)
    ] == []


def test_the_diagnosis_rewrites_no_data():
    def rewrites(node):
        return called(node) == "replace" and any(each.arg == "y" for each in node.keywords)

    assert [place for place, node in nodes("diagnosis") if rewrites(node)] == []


def test_a_class_name_means_one_thing():
    names = Counter(node.name for _, node in nodes("") if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
