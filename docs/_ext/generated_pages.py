"""Write the site's pages that come from elsewhere: docs/api and docs/notebooks.

Each name in the package's ``__all__`` gets an API page, each notebook is copied in, and the
list of references comes from the package's own.
"""

import inspect
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import panelbreaks
from panelbreaks.core.base.model import PanelModel
from panelbreaks.core.report.citing.references import Work, joined, works
from panelbreaks.core.report.summary import Report

SECTIONS = {
    "models": "Models",
    "functions": "Functions",
    "results": "Results",
    "shared": "What results share",
    "datasets": "Data sets",
    "simulate": "Simulation",
    "errors": "Errors and warnings",
}


def public(module: Any = panelbreaks) -> Iterator[tuple[str, Any]]:
    """Each public class and function, by the name under which users reach it."""
    for name in module.__all__:
        member = getattr(module, name)
        if inspect.ismodule(member):
            yield from public(member)
        else:
            yield f"{module.__name__}.{name}", member


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("panelbreaks.")


def _section(name: str, member: Any) -> str:
    if name.count(".") > 1:
        return name.split(".")[1]
    if not inspect.isclass(member):
        return "functions"
    if issubclass(member, Exception):
        return "errors"
    return "models" if issubclass(member, PanelModel) else "results"


def _sections() -> dict[str, dict[str, Any]]:
    sections: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, member in public():
        sections[_section(name, member)][name] = member
    # The attributes that results have in common are described on their base classes.
    results = sections["results"].values()
    bases = {base for cls in results for base in cls.__mro__[1:] if _is_ours(base)} - set(results)
    for cls in [*(base for base in bases if "Attributes\n" in (base.__doc__ or "")), Report]:
        sections["shared"][f"{cls.__module__}.{cls.__name__}"] = cls
    return sections


def _page(name: str, member: Any, section: str) -> str:
    module, _, short = name.rpartition(".")
    lines = [short, "=" * len(short), "", f".. currentmodule:: {module}", ""]
    if not inspect.isclass(member):
        lines.append(f".. autofunction:: {short}")
    elif section == "errors":
        lines += [f".. autoexception:: {short}", "   :show-inheritance:"]
    else:
        foreign = ", ".join(base.__name__ for base in member.__mro__ if not _is_ours(base))
        signature = "" if section == "models" else "()"  # users construct only the models
        lines += [f".. autoclass:: {short}{signature}", "   :members:"]
        lines.append(f"   :inherited-members: {foreign}")
        if section == "results":
            lines.append("   :show-inheritance:")
    return "\n".join([*lines, ""])


def api_pages() -> dict[str, str]:
    """The text of each page by its file name, and the tables that api.md includes."""
    pages, contents, sections = {}, [], _sections()
    for section in sorted(sections, key=list(SECTIONS).index):
        names = sorted(sections[section])
        pages |= {f"{name}.rst": _page(name, sections[section][name], section) for name in names}
        contents += [f"## {SECTIONS[section]}", "", "```{eval-rst}", ".. autosummary::"]
        contents += ["   :toctree: api", "   :nosignatures:", ""]
        contents += [*(f"   ~{name}" for name in names), "```", ""]
    return pages | {"contents.txt": "\n".join(contents)}


def _reference(work: Work) -> str:
    fields = work.fields
    title = fields["title"] if fields["title"].endswith("?") else f"{fields['title']}."
    if "journal" in fields:
        place = ", ".join(fields[name] for name in ("volume", "pages") if name in fields)
        source = f"*{fields['journal']}* {place}"
    elif "institution" in fields:
        source = f"{fields['institution']}, paper {fields['number']}"
    else:
        source = fields.get("publisher") or fields["howpublished"]
    return f"- {joined(work.authors)} ({fields['year']}). {title} {source}."


def _mirror(folder: Path, files: dict[str, str]) -> None:
    """Make the folder hold these files. Unchanged ones keep their dates, so are not rebuilt."""
    folder.mkdir(exist_ok=True)
    for path in folder.iterdir():
        if path.is_file() and path.name not in files:
            path.unlink()
    for name, text in files.items():
        path = folder / name
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def write_pages(app: Any, config: Any) -> None:
    """Bring both folders up to date, before Sphinx looks for its sources."""
    docs = Path(app.srcdir)
    notebooks = (docs.parent / "notebooks").glob("*.ipynb")
    references = "\n".join(map(_reference, works()))
    _mirror(docs / "api", api_pages() | {"references.txt": f"{references}\n"})
    _mirror(docs / "notebooks", {path.name: path.read_text("utf-8") for path in notebooks})


def spare_sidebar(app: Any, name: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """The sidebar shows only titles, so keep Sphinx from copying every API page's members to it."""
    titles = {page: {"tocdepth": 1} for page in app.env.found_docs if page.startswith("api/")}
    context["toctree"] = mock.patch.dict(app.env.metadata, titles)(context["toctree"])


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx."""
    app.connect("config-inited", write_pages)
    app.connect("html-page-context", spare_sidebar, priority=400)  # before the theme draws it
    return {"parallel_read_safe": True}
