"""Sphinx settings. The site needs no network, to build or to read."""

import doctest
import os
import subprocess
import sys
import warnings
from pathlib import Path

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

import csregression

project = "csregression"
release = csregression.__version__
copyright = "2026, the csregression developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
]
exclude_patterns = ["_build"]
default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
plot_formats = [("png", 90)]
plot_html_show_formats = plot_html_show_source_link = False

html_theme = "pydata_sphinx_theme"
html_title = "csregression"
html_show_sourcelink = False
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": {"api": ["page-toc"]}}
html_sidebars = {"**": ["globaltoc.html"]}

# The examples' warnings stand in the notes of their summaries.
warnings.simplefilter("ignore", csregression.CurrentStatusWarning)


class ScriptOutput(SphinxDirective):
    """Show what a script prints."""

    required_arguments = 1

    def run(self):
        script = Path(self.env.relfn2path(self.arguments[0])[1])
        environment = os.environ | {"MPLBACKEND": "Agg"}
        text = subprocess.run(
            [sys.executable, script], env=environment, capture_output=True, text=True, check=True
        ).stdout
        return [nodes.literal_block(text, text, language="text")]


def setup(app):
    app.add_directive("script-output", ScriptOutput)


doctest_default_flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
