"""The site: the README, these pages, the stored notebooks and the docstrings."""

from typing import Any

project = "mixzoo"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
root_doc = "index"
include_patterns = ["*.md", "docs/**", "notebooks/**", "api/datasets/CREDITS.md"]
exclude_patterns = ["**/.ipynb_checkpoints"]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autosummary_generate = False
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = "mixzoo"
html_show_copyright = False
html_show_sourcelink = False


def _list_pages(app: Any, name: str, source: list[str]) -> None:
    """These indexes are read outside the site too, so they hold no directives of their own."""
    if name == "notebooks/README":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\n[01]*\nsolutions/*\n```\n"
    if name == "docs/gallery":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\ngallery/*\n```\n"


def setup(app: Any) -> None:
    app.connect("source-read", _list_pages)
