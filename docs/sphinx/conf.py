"""The site's settings. Its source folder is the checkout, so links work as they do in Markdown."""

import sys
from pathlib import Path

from aptjax.version import __version__

sys.path.insert(0, str(Path(__file__).parent))

# The sidebar. A page that is not here fails the build.
navigation = {
    "Tutorials": [
        "docs/tutorials/spreadsheet",
        "docs/tutorials/new-family",
        "docs/tutorials/pipeline",
    ],
    "Guides": [
        "docs/install",
        "docs/files",
        "docs/fitting",
        "docs/field-data",
        "docs/methods",
        "docs/inference",
        "docs/regression",
        "docs/life-test",
        "docs/clinical-trial",
        "docs/priors",
        "docs/families",
        "docs/custom-families",
        "docs/properties",
        "docs/studies",
        "docs/pipelines",
        "docs/reports",
        "docs/command-line",
    ],
    "Reference": ["docs/reference", "docs/study-formats"],
    "About": ["docs/performance", "docs/papers", "docs/limits", "CHANGELOG", "docs/architecture"],
}

project = "aptjax"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx_copybutton",
    "site_hooks",
]

myst_heading_anchors = 6
suppress_warnings = ["myst.header"]  # a skipped level of heading breaks nothing
# They would turn the two hyphens of a flag into a dash.
smartquotes = False
# A docstring's `name` is code, and a link if it is a public name.
default_role = "py:obj"
highlight_language = "text"
# The docstrings say what each argument takes more clearly than its union of types does.
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".gp, .go"

html_theme = "furo"
html_title = f"aptjax {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_show_sphinx = False
html_domain_indices = False
