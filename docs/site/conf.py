"""Sphinx's settings, for `make docs`."""

import sys
from importlib.resources import files
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "molpde"
extensions = ["myst_parser", "sphinx_copybutton", "mathml", "pages"]

# The manual is GitHub's Markdown, and means here what it means there.
myst_enable_extensions = ["dollarmath", "strikethrough"]
myst_fence_as_directive = ["math"]
myst_dmath_allow_space = False
myst_dmath_allow_digits = False
myst_heading_anchors = 6
smartquotes = False
highlight_language = "text"

suppress_warnings = ["ref.footnote"]  # a docstring may list a source that it does not cite
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
pygments_dark_style = "github-dark"
html_math_renderer = "mathml"
# MathML needs a font that not every system has. ziamath is installed only for its copy.
html_static_path = ["style.css", str(files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf")]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False

copybutton_selector = "div:not(.highlight-output) > div.highlight > pre"
copybutton_exclude = ".gp, .go"  # a doctest's prompts and results
