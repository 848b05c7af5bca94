"""Sphinx's settings. Equations become MathML, which a browser typesets without scripts or downloaded fonts."""

from __future__ import annotations

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util.inspect import signature, stringify_signature

from graphs.version import VERSION

project, release = "netloop", VERSION
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
highlight_language = "none"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
add_module_names = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False

html_theme, html_title = "furo", f"netloop {VERSION}"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["style.css"], ["style.css"]
html_math_renderer = "mathml"


def write_inline(writer: Any, node: nodes.Element) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_block(writer: Any, node: nodes.Element) -> None:
    for equation in filter(str.strip, node.astext().split("\n\n")):
        writer.body.append(f'<div class="equation">{convert(equation, display="block")}</div>')
    raise nodes.SkipNode


def constructor(app: Any, what: str, name: str, value: Any, options: Any, shown: str | None, _: Any) -> Any:
    """Sphinx would show the `__new__` by which policies and estimators remember their arguments."""
    if what != "class" or shown != "(*arguments, **options)":
        return None
    if value.__init__ is object.__init__:
        return "()", None
    return stringify_signature(signature(value.__init__, bound_method=True), show_annotation=False), None


def link_pages(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    lines[:] = [re.sub(r"(?<![`/])\b(docs/[\w/-]+)\.md\b", r":doc:`/\1`", line) for line in lines]


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", constructor)
    app.connect("autodoc-process-docstring", link_pages)
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
