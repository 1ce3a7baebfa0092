"""`match_depth` on wells of identical RNA."""

import warnings

import anndata
import pandas as pd

import discfdr
from validation import inputs, page
from validation.studies import single_cell

NEEDS = {"data", "scanpy"}
MOST_GENES = 150
AMOUNTS = ["30", "7.5"]
MATCHED, DEFAULT, SCANPY = "wilcoxon, matched", "fisher, unmatched: the default", "scanpy Wilcoxon"
CALLS = {
    MATCHED: {"test": "wilcoxon", "match_depth": True},
    "fisher, matched": {"match_depth": True},
    "wilcoxon, unmatched": {"test": "wilcoxon"},
    DEFAULT: {},
}


def read_wells() -> anndata.AnnData:
    wells = anndata.read_h5ad(inputs.shared("data/rna_mixtures.h5ad"))
    wells.obs["amount"] = wells.obs["mRNA_amount"].astype(float).map("{:g}".format).astype("category")
    wells = wells[wells.obs["amount"].isin(AMOUNTS)].copy()
    wells.X = wells.X.astype("float32")
    return wells


def in_wells(wells: anndata.AnnData, method: str) -> int:
    with warnings.catch_warnings(action="ignore", category=discfdr.DiscfdrWarning):
        tested = discfdr.tl.compare_groups(wells, "amount", *AMOUNTS, strata="mix", copy=True, **CALLS[method])
    return tested.var["reject"].sum()


def run(fraction: float) -> pd.DataFrame:
    wells = read_wells()
    genes = {method: in_wells(wells, method) for method in CALLS}
    genes[SCANPY] = len(single_cell.rejected(single_cell.log_normalised(wells), SCANPY, "amount", AMOUNTS)["30"])
    return pd.DataFrame({"method": method, "genes": n, "tested": wells.n_vars} for method, n in genes.items())


def report(results: pd.DataFrame, claim: page.Claims) -> page.Section:
    genes, n_genes = results.set_index("method")["genes"], results["tested"].max()
    findings = [
        claim(
            genes[MATCHED] <= MOST_GENES,
            f"**In wells of identical RNA, matched `wilcoxon` finds {genes[MATCHED]} genes and scanpy "
            f"{genes[SCANPY]:,}.** Our default call, which does not match, finds {genes[DEFAULT]:,} and warns.",
        ),
    ]
    return page.Section(
        "Identical RNA",
        findings,
        [
            f"`rna_mixtures` (Tian et al. 2019) has {n_genes:,.0f} genes in wells that hold one of seven mixes of RNA. "
            "Wells of 30 pg are set against wells of 7.5 pg, within each mix; scanpy has no strata. Only the amount "
            "differs, so a discovery is false or an artefact of the protocol.",
            page.table(genes.map("{:,}".format).to_frame("Genes found"), "Test"),
        ],
        {
            "Wells of identical RNA (no changes): share of all genes found": [
                page.Score(method, genes[method] / n_genes, None, ours=method == MATCHED)
                for method in (MATCHED, DEFAULT, SCANPY)
            ]
        },
    )
