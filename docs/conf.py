"""Sphinx's settings for the manual as a site: `make docs`."""

import re

project = "simlink"
copyright = "The simlink developers"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_title = "simlink"
default_role = "code"
myst_heading_anchors = 4
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "signature"
python_maximum_signature_line_length = 100
# Sionna's blocks are documented in sionna.md, because importing them needs one of two frameworks.

_ARGUMENTS = re.compile(r"([A-Za-z_]\w*(?:, \w+)*): (.*)")


def _arguments_as_a_list(app, kind, name, documented, options, lines):
    """Docstrings are plain text, in which `name: meaning` explains an argument and indented lines continue it."""
    marked, in_list = [], False
    for line in lines:
        if found := _ARGUMENTS.fullmatch(line):
            marked += [""] * (not in_list) + [f":{found[1]}: {found[2]}"]
            in_list = True
        elif in_list and line.strip():
            marked.append(f"    {line.strip()}")
        else:
            marked.append(line)
            in_list = False
    lines[:] = marked


def setup(app):
    app.connect("autodoc-process-docstring", _arguments_as_a_list)
