"""Sphinx's settings, for `python scripts/run.py docs`. The site loads nothing from the network."""

import sys
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

sys.path.insert(0, str(Path(__file__).parent))

# Here and not in index.md, which has to read well as plain Markdown too. A page that is left out
# fails the build.
NAVIGATION = {
    "Start": [
        "tutorials/recordings",
        "tutorials/vibration",
        "tutorials/wearable",
        "tutorials/heartbeats",
        "tutorials/research",
        "tutorials/gallery",
        "tutorials/migration",
    ],
    "Your data": [
        "data",
        "tables",
        "recordings",
        "arrays",
        "labels",
        "static",
        "targets",
        "datasets",
    ],
    "Using a model": [
        "models",
        "scores",
        "robustness",
        "regression",
        "large",
        "prediction",
        "bouts",
        "anomalies",
        "explain",
        "estimators",
        "clustering",
        "finding",
    ],
    "Running experiments": [
        "configuration",
        "sweeps",
        "searching",
        "lightning",
        "customising",
        "gpu",
    ],
    "Methods": ["otw", "dtw", "sliding"],
    "Measurements": ["results", "paper", "benchmarks", "results/benchmarks"],
    "Reference": ["reference/keys", "python", "reference/api", "extending"],
}

project = html_title = "otwnet"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "gallery",
    "keys",
    "mathematics",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # they would turn --help into a dash

default_role = "literal"  # docstrings mark code with single backticks
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give kinds and shapes, which say more
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        for caption, pages in NAVIGATION.items():
            options = ["```{toctree}", ":hidden:", f":caption: {caption}"]
            source[0] += "\n".join(["", *options, "", *pages, "```", ""])


def skip_routing(app: Sphinx, kind: str, name: str, *_: Any) -> bool | None:
    """scikit-learn adds methods such as `set_fit_request` to every estimator."""
    return name.endswith("_request") or None


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("autodoc-skip-member", skip_routing)
