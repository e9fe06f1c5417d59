"""The manual as a site: `sphinx-build -W docs site`."""

from docutils.nodes import SkipNode
from docutils.utils.math.latex2mathml import tex2mathml

import psrnull

project = "psrnull"
release = version = psrnull.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "none"
default_role = "code"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_class_signature = "separated"
autodoc_default_options = {"exclude-members": "__init__, __new__"}
add_module_names = False
napoleon_use_ivar = True
napoleon_attr_annotations = False

html_theme = "furo"
html_title = f"psrnull {release}"
html_show_copyright = False

# Sphinx's own renderer loads MathJax from the web. Browsers show MathML by themselves.
html_math_renderer = "mathml"


def _inline_math(writer, node):
    writer.body.append(tex2mathml(node.astext()))
    raise SkipNode


def _display_math(writer, node):
    formula = tex2mathml(node.astext(), as_block=True)
    writer.body.append(f'<div class="math" style="overflow-y: hidden">{formula}</div>')
    raise SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_inline_math, None), (_display_math, None))
