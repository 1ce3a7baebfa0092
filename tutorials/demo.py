"""The main job, twice: on a table of counts and on an AnnData. Run it with `make demo`."""

import scanpy as sc

import discfdr

COLUMNS = {"n_tests": "tests", "pi0": "pi0", "discoveries_bh": "BH", "discoveries": "adaptive BHH"}

studies = (
    discfdr.datasets.studies()
    .discfdr.fisher("treated_events", "control_events", failures=("treated_none", "control_none"), alternative="less")
    .discfdr.pi0()
    .discfdr.adjust("bhh", alpha=0.05)
)
print("Heller & Gur's ten studies: is the adverse event rarer under treatment?\n")
print(studies[["study", "pvalue", "support", "padj", "reject"]].to_string(index=False), "\n")
print("Discoveries at a false discovery rate of 5%:")
print(studies.discfdr.summary()[list(COLUMNS)].rename(columns=COLUMNS).round(2).to_string(index=False), "\n\n")

cells = sc.datasets.pbmc68k_reduced()
discfdr.tl.rank_genes_groups(cells, "bulk_labels", use_raw=True)
print("700 blood cells: which genes does each type express in more, or fewer, of its cells than the rest?\n")
print("Discoveries at a false discovery rate of 5%:")
print(discfdr.get.results(cells).discfdr.summary()[list(COLUMNS)].rename(columns=COLUMNS).round(2).to_string())
