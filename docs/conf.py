"""Sphinx settings. Build with: sphinx-build -W docs docs/_build/html"""

import gc
import os
import sys
from pathlib import Path

import panelbreaks

sys.path.insert(0, str(Path(__file__).parent / "_ext"))
# The kernels show figures only with this backend.
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
gc.set_threshold(50_000)  # the pages are many small objects that live to the end

project = "panelbreaks"
author = "The panelbreaks developers"
copyright = author
release = panelbreaks.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "forked_kernels",
    "generated_pages",
]
exclude_patterns = ["_build", "jupyter_execute"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# A cache would notice a change to a page, but not one to the package.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 300
nb_merge_streams = True
# Warnings name local files, and the summaries repeat them as notes.
nb_output_stderr = "remove"

default_role = "py:obj"
autosummary_generate = False
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
# Unlike the default style, this one takes several attributes on a line.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"panelbreaks {release}"
html_static_path = ["_static"]
html_css_files = ["outputs.css"]
