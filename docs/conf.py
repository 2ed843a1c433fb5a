"""The manual as a site. `make docs` builds it, and runs the tutorial for its pictures."""

from afdm_blocks import __version__

project = "afdm-blocks"
release = __version__
author = "the afdm-blocks contributors"
html_show_copyright = False
html_theme = "furo"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
myst_heading_anchors = 4
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 900
nb_output_stderr = "remove"

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True


def _keep_bars(app, what, name, obj, options, lines):
    """In the docstrings |x| is a magnitude, not a substitution."""
    lines[:] = [line if line.startswith(">>>") else line.replace("|", r"\|") for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _keep_bars)
