"""How Sphinx builds the manual: `make docs`.

The pages are plain Markdown that a code host can show. What only Sphinx needs is added here.
"""

import re
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

project = html_title = "proxbundle"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = html_copy_source = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn --flag into a dash

default_role = "code"
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    # A class shows what it inherits, unless that comes from one of these.
    "inherited-members": "object, BaseException, BaseModel, OptimizeResult, Enum, dict, int, tuple",
    "exclude-members": "model_config",
}
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

# The manual's code is highlighted only where its fence names a language.
highlight_language = "text"


def add_navigation(app, name, source):
    """Make the sidebar from the index: a part for each heading, with the pages listed under it."""
    if name != "index":
        return
    for part in source[0].split("\n## ")[1:]:
        caption = part.partition("\n")[0]
        if pages := re.findall(r"^- \[[^\]]+\]\(([\w/-]+)\.md\)", part, re.MULTILINE):
            lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""]
            source[0] += "\n".join(lines)


def escape_formulas(app, what, name, thing, options, lines):
    """In a docstring, |f| is an absolute value and x* an optimum, and neither is markup."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`[^`]*`)|([|*])", lambda m: m[1] or "\\" + m[2], line)
            lines[number] = re.sub(r"(`[^`\s]+`)(?=[\w·])", r"\1\\ ", lines[number])
            lines[number] = re.sub(r"·(?=`\w)", r"·\\ ", lines[number])


def join_attributes(app, what, name, thing, options, lines):
    """Several attributes may share an entry. Sphinx would take what precedes a space for a type."""
    heading = None
    for number, line in enumerate(lines):
        if line[:1].strip():
            heading = line
        elif heading == "Attributes:":
            lines[number] = re.sub(r"^    \w+(, \w+)+:", lambda m: m[0].replace(", ", "/"), line)


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", escape_formulas, priority=400)  # before Napoleon
    app.connect("autodoc-process-docstring", join_attributes, priority=400)
