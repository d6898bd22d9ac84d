"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import panelbreaks

project = "panelbreaks"
author = "The panelbreaks developers"
copyright = author
release = panelbreaks.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
exclude_patterns = ["_build"]
html_theme = "furo"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
