"""Sphinx's settings. build_site.py gathers the pages."""

project = "discfdr"
author = copyright = "The discfdr developers"
extensions = ["myst_nb"]
myst_enable_extensions = ["deflist"]  # for the parameters of a function
myst_heading_anchors = 3
# The tests run the notebooks, and check that their stored outputs are current.
nb_execution_mode = "off"
python_maximum_signature_line_length = 88
toc_object_entries = False
smartquotes = False  # a quoted option is to be typed as it stands

html_theme = "furo"
html_title = "discfdr"
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]
