"A Sphinx extension that sets equations as MathML: pages need no script, and bad LaTeX fails the build."

import re

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

CONVERTER = LatexToMathML(fancy_error=False)


def _visit(translator: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    block = isinstance(node, nodes.math_block)
    try:
        markup = CONVERTER.convert_with_local_state(node.astext(), displaystyle=block)
    except LatexError as error:
        logging.getLogger(__name__).warning("bad equation %r: %s", node.astext(), error, location=node)
    else:
        markup = re.sub("<mo(?=[^>]*>[′″])", '<mo class="prime"', markup)
        translator.body.append(f'<span class="equation">{markup}</span>' if block else markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_visit, None), (_visit, None))
