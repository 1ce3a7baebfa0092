"""Writes the parts of the docs that come from the code. Run it with `make docs`."""

import inspect
import re
from pathlib import Path

import discfdr
from discfdr._accessor import Accessor
from discfdr._fdr.methods import ESTIMATORS, PROCEDURES

DOCS = Path(__file__).parent
MODULES = ("tl", "get", "io", "pl", "datasets", "simulate")
WARNINGS = [getattr(discfdr, name) for name in discfdr.__all__ if name.endswith("Warning")]


def method_table(methods):
    """Methods that differ only in their name share a row."""
    rows = {}
    for name, method in methods.items():
        defaults = method.parameters.items()
        parameters = [key if value is inspect.Parameter.empty else f"{key}={value!r}" for key, value in defaults]
        parameters += ["pi0"] * getattr(method, "takes_pi0", False)
        parameters += ["covariate"] * getattr(method, "takes_covariate", False)
        cells = (", ".join(f"`{text}`".replace("'", '"') for text in parameters), method.source, method.guarantee)
        rows.setdefault(cells, []).append(f'`"{name}"`')
    lines = [f"| {', '.join(names)} | {' | '.join(cells)} |\n" for cells, names in rows.items()]
    return "| Name | Parameters | Source | Guarantee |\n|---|---|---|---|\n" + "".join(lines)


def methods_page():
    page = (DOCS / "methods.md").read_text(encoding="utf-8")
    for marker, methods in (("estimators", ESTIMATORS), ("procedures", PROCEDURES)):
        before, _, after = re.split(f"(?s)(?<=<!-- {marker} -->\n)(.*?)(?=<!-- end -->)", page, maxsplit=1)
        page = before + method_table(methods) + after
    return page


def first_line(documented):
    return inspect.getdoc(documented).partition("\n")[0].replace("``", "`")


def public_names():
    """By section, each public name with what it stands for."""
    methods = {f"df.discfdr.{name}": method for name, method in vars(Accessor).items() if not name.startswith("_")}
    sections = {"df.discfdr": {"df.discfdr": Accessor, **methods}}
    sections["Contrasts"] = {"discfdr.cond": discfdr.cond}
    for name in MODULES:
        module = getattr(discfdr, name)
        sections[f"discfdr.{name}"] = {f"discfdr.{name}.{each}": getattr(module, each) for each in module.__all__}
    warnings = {f"discfdr.{warning.__name__}": warning for warning in WARNINGS}
    return sections | {"Settings and warnings": {"discfdr.settings": discfdr.settings, **warnings}}


def documented_by_name():
    return {name: documented for section in public_names().values() for name, documented in section.items()}


def api_page(shown="`{}`".format):
    parts = ["# Public names\n\n<!-- Written by generate.py from the docstrings. -->\n"]
    parts += ["All other names are private. Each of these has a page on the site, and the same text in `help()`.\n"]
    for section, names in public_names().items():
        firsts = {name: first_line(documented) for name, documented in names.items()}
        parts += [f"## {section}\n", "".join(f"- {shown(name)}: {first}\n" for name, first in firsts.items())]
    return "\n".join(parts)


def draw_picture():
    import matplotlib.pyplot as plt

    tested = discfdr.datasets.hiv().discfdr.fisher("type_c", "type_b", totals=(73, 73))
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
    discfdr.pl.pvalues(tested, ax=left).set_title("HIV positions: nulls far from uniform")
    found = {
        "BH": tested.discfdr.adjust("bh"),
        "discfdr, default": tested.discfdr.pi0(untestable="drop").discfdr.adjust(untestable="drop"),
        'discfdr, "wstorey"': tested.discfdr.adjust("wstorey"),
    }
    counts = [result["reject"].sum() for result in found.values()]
    right.bar_label(right.bar(list(found), counts, color=["#999999", "#0072B2", "#0072B2"]))
    right.set(title="Using them finds twice as many", ylabel="discoveries at an FDR of 5%", ymargin=0.1)
    figure.savefig(DOCS / "hiv.png", dpi=100)


PAGES = {"methods.md": methods_page, "api.md": api_page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (DOCS / name).write_text(page(), encoding="utf-8")
    draw_picture()
