"""Typeset formulas during the build, so that a page needs no script and a bad formula fails."""

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util.logging import getLogger

CONVERTER = LatexToMathML(fancy_error=False)


def visit(translator, node):
    latex = node.astext().strip("`")  # GitHub also takes $`x`$
    display = isinstance(node, nodes.math_block)
    try:
        if r"\\" in latex and r"\begin" not in latex and r"\substack" not in latex:
            raise LatexError(r"\\ would be ignored outside an environment such as aligned.")
        mathml = CONVERTER.convert_with_local_state(latex, displaystyle=display)
    except LatexError as error:
        getLogger(__name__).warning("cannot typeset %s: %s", latex, error, location=node)
    else:
        translator.body.append(f'<div class="math">{mathml}</div>' if display else mathml)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit, None), (visit, None))
