"""Sphinx settings. Build the manual with: sphinx-build docs site"""

from sklearn_seq import __version__ as release  # noqa: F401

project = "sklearn-seq"
copyright = "the sklearn-seq developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"
napoleon_use_ivar = True
strip_signature_backslash = True  # Lets attribute names end in an underscore.
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,_MetadataRequester,_SetOutputMixin,tuple",
}


def skip_inherited_from_scikit_learn(app, what, name, member, skip, options):
    """Its own manual has them, and their docstrings link into it."""
    is_foreign = (getattr(member, "__module__", None) or "").startswith("sklearn.")
    return True if is_foreign or name.endswith("_request") else None


def setup(app):
    app.connect("autodoc-skip-member", skip_inherited_from_scikit_learn)
