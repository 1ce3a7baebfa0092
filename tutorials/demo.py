"""The main job, twice: on a table of counts and on an AnnData. Run it with `make demo`."""

import scanpy as sc

import discfdr

COLUMNS = {"n_tests": "tests", "pi0": "pi0", "discoveries_bh": "BH", "discoveries": "adaptive BHH"}


def show_discoveries(adjusted, by=None):
    table = adjusted.discfdr.summary()[list(COLUMNS)].rename(columns=COLUMNS).round(2)
    table["wstorey (proven)"] = adjusted.discfdr.adjust("wstorey", by=by).discfdr.summary()["discoveries"]
    print("Discoveries at a false discovery rate of 5%:")
    print(table.to_string(index=by is not None), "\n")


studies = (
    discfdr.datasets.studies()
    .discfdr.fisher("treated_events", "control_events", failures=("treated_none", "control_none"), alternative="less")
    .discfdr.pi0()
    .discfdr.adjust("bhh", alpha=0.05)
)
print("Heller & Gur's ten studies: is the adverse event rarer under treatment?\n")
print(studies[["study", "pvalue", "support", "padj", "reject"]].to_string(index=False), "\n")
show_discoveries(studies)

cells = sc.datasets.pbmc68k_reduced()
discfdr.tl.rank_genes_groups(cells, "bulk_labels", use_raw=True, match_depth=True)
print("700 blood cells: which genes does each type express in more, or fewer, of its cells than the rest?\n")
show_discoveries(discfdr.get.results(cells), by="group")
