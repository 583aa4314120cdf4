"""Build with: sphinx-build -W docs docs/_build"""

from sm_envmodels import __version__

project = "sm-envmodels"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
default_role = "literal"
html_theme_options = {"page_width": "1100px", "sidebar_width": "250px"}
html_show_copyright = False
