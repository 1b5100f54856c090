"""Sphinx settings."""

import scipy_sketch

project = "scipy_sketch"
release = scipy_sketch.__version__
copyright = "the scipy_sketch developers"

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build", "benchmarks", "examples"]
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_show_inherited_class_members = False
templates_path = ["templates"]

html_theme = "pydata_sphinx_theme"
html_title = "scipy_sketch"
html_show_sourcelink = False
html_sidebars = {"*": []}
html_theme_options = {"header_links_before_dropdown": 6}

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
}
