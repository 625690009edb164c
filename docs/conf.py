"""The manual as a site: sphinx-build docs runs/output/site"""

from contfish import __version__

project, release = "contfish", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "undoc-members": True, "inherited-members": "list, Exception, UserWarning"}
default_role = "code"
html_theme = "furo"
suppress_warnings = ["misc.highlighting_failure"]
