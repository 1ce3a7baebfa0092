"""Builds the site into the folder that is named. `make docs` runs it.

The pages are copied in the repository's layout, so that the same links work in the plain files and on the site.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

import discfdr
from docs import function_pages, generate, links

ROOT = generate.DOCS.parent
TUTORIALS = [f"tutorials/{path.stem}" for path in sorted(ROOT.glob("tutorials/*.ipynb"))]
MENU = {
    "Tutorials": TUTORIALS,
    "Guides": ["choosing", "anndata", "pathways", "reading", "plots", "large-data", "datasets"],
    "Reference": ["api", "warnings", "glossary", "limits", "performance", "formats", "references"],
    "Evidence": ["validation", "papers", "methods", "dstorey", "rank-sums"],
    "Project": ["CHANGELOG", "contributing"],
}


def hidden_menu(pages, caption=""):
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["\n```{toctree}", *options, "", *pages, "```\n"])


def stage(source):
    for pattern in ("CHANGELOG.md", "docs/*.md", "docs/*.png", "tutorials/*.ipynb"):
        for path in ROOT.glob(pattern):
            (source / path.relative_to(ROOT)).parent.mkdir(exist_ok=True)
            shutil.copyfile(path, source / path.relative_to(ROOT))
    for guide in source.glob("docs/*.md"):
        guide.write_text(links.in_guide(guide.read_text(encoding="utf-8"), "api"), encoding="utf-8")

    front = links.in_guide((ROOT / "README.md").read_text(encoding="utf-8"), "docs/api")
    for caption, pages in MENU.items():
        front += hidden_menu([f"docs/{x}" if (source / f"docs/{x}.md").exists() else x for x in pages], caption)
    (source / "index.md").write_text(front, encoding="utf-8")

    findings = (source / "docs/validation.md").read_text(encoding="utf-8")
    chapters = re.findall(r"(?m)^### .*\((validation-\w+)\.md\)", findings)
    (source / "docs/validation.md").write_text(findings + hidden_menu(chapters), encoding="utf-8")

    names = generate.documented_by_name()
    (source / "docs/api").mkdir()
    for name, documented in names.items():
        (source / f"docs/api/{name}.md").write_text(function_pages.page_of(name, documented), encoding="utf-8")
    listing = generate.api_page("[`{0}`](api/{0}.md)".format) + hidden_menu(f"api/{name}" for name in names)
    (source / "docs/api.md").write_text(listing, encoding="utf-8")


def build(target):
    """Returns Sphinx's exit status, for which a warning is a failure."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "source")
        source.mkdir()
        stage(source)
        options = ["--quiet", "--fail-on-warning", "--nitpicky", "--define", f"release={discfdr.__version__}"]
        built = Path(folder, "html")  # not the target itself, since the notebooks leave files beside it
        folders = ["--conf-dir", generate.DOCS, "--doctree-dir", Path(folder, "trees"), source, built]
        status = build_main([*options, *map(str, folders)])
        shutil.copytree(built, target, dirs_exist_ok=True)
        return status


if __name__ == "__main__":
    sys.exit(build(sys.argv[1]))
