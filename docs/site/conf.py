"""Sphinx's settings. `build.py` gathers the pages, and runs it."""

import sys
from pathlib import Path

import fishstan

sys.path.insert(0, str(Path(__file__).parent))

project, release = "fishstan", fishstan.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "rendering"]
myst_enable_extensions = ["dollarmath", "deflist"]
myst_heading_anchors = 3
smartquotes = False  # it would turn a flag's two hyphens into a dash
highlight_language = "text"

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
autodoc_class_signature = "mixed"
toc_object_entries_show_parents = "hide"

nb_execution_mode = "cache"
nb_execution_excludepatterns = ["*.ipynb"]  # they are stored with their outputs, and notebooks/run.py runs them
nb_execution_in_temp = nb_execution_show_tb = True
nb_execution_timeout = 900
nb_merge_streams = True
nb_output_stderr = "remove"  # a warning has by then failed the page, so this is only the notice of a first run
nb_render_markdown_format = "myst"

html_theme, html_title = "furo", "fishstan"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_copyright = html_copy_source = False
