"""Settings of the manual's site. Build it with: sphinx-build -W docs site"""

import sys
from pathlib import Path

import flowstretch

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project, release = "flowstretch", flowstretch.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "gallery",
    "mathml",
    "plain_files",
    "reference",
]

myst_enable_extensions = ["dollarmath", "deflist"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the gallery runs the notebooks, beside a copy of their data
nb_merge_streams = True

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give each type, in a user's words
add_module_names = False
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
smartquotes_action = "D"  # dashes alone, since quoted strings are to be copied into code
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"flowstretch {release}"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a browser cannot fetch the excerpts from local files
copybutton_exclude = ".gp, .go"  # prompts and output
