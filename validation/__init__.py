"""The studies behind docs/validation.md. Run `python -m validation --help` from the repository's root.

A study is a module with ``run(fraction)``, which returns a frame of raw results through discfdr's public API, and
``report(results)``, which turns that frame into a `page.Section`. Seeds are the positions of the settings in their
lists, unless the study states others.
"""
