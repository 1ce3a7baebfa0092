"""Results on public data, against rational arithmetic, R DiscreteFDR 2.1.1 and the papers."""

import anndata
import numpy as np
import pandas as pd
import pytest

import discfdr


@pytest.mark.parametrize("name", ["studies", "hiv", "lister"])
def test_every_reference_column(shared, tested, name):
    wanted, result = (
        pd.read_csv(next((shared / "reference").glob(f"{name}.csv*"))),
        tested(name).discfdr.midp(),
    )
    for column in ("pvalue", "midp", "min_pvalue"):
        np.testing.assert_allclose(result[column], wanted[column], rtol=1e-10)
    for column in ("bh", "bh_mid", "bhh", "dbh", "bl", "bl_mid", "dbl", "hsd", "ahsd", "dbr", "dby"):
        options = {"midp": True} if column.endswith("_mid") else {}
        adjusted = result.discfdr.adjust(column.removesuffix("_mid"), **options)
        np.testing.assert_allclose(adjusted["padj"], wanted[column], rtol=1e-8, err_msg=column)
    for method in ("hsu", "ahsu"):
        adjusted = result.discfdr.adjust(method)
        assert adjusted["reject"].equals(wanted[f"{method}_reject"])
        assert adjusted["padj"].isna().all()


@pytest.mark.parametrize("name", ["hiv", "lister"])
def test_dstorey_and_the_other_error_rates(shared, tested, name):
    wanted, result = pd.read_csv(next((shared / "reference").glob(f"{name}_rates.csv*"))), tested(name)
    for method in ("dstorey", "dbonferroni", "dsidak", "dholm", "dhochberg", "dlr", "dgr", "dpb"):
        np.testing.assert_allclose(result.discfdr.adjust(method)["padj"], wanted[method], rtol=1e-8, err_msg=method)


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("hiv", [15, 20, 28, 25]),
        ("amnesia", [24, 27, 27, 27]),
        ("lister", [326, 433, 480, 582]),
        ("impc", [498, 934, 934, 934]),
    ],
)
def test_discoveries_of_dstorey(tested, name, wanted):
    frame = tested(name).query("min_pvalue < 1").discfdr
    found = [*frame.compare(["bh", "ahsd", "dstorey"])["discoveries"], frame.adjust(pi0="chen")["reject"].sum()]
    assert found == wanted


def test_family_wise_discoveries_on_impc(tested):
    found = tested("impc").discfdr.compare(["dbonferroni", "dsidak", "dholm", "dhochberg"])
    assert found["discoveries"].tolist() == [228, 239, 228, 228]


def test_every_reference_estimate(shared, tested):
    frames = {name: tested(name) for name in ("hiv", "lister")}
    for row in pd.read_csv(shared / "reference" / "pi0.csv").itertuples():
        options = {} if pd.isna(row.rescale) else {"rescale": row.rescale}
        result = frames[row.data].discfdr.pi0(row.method, untestable=row.untestable, cap=False, **options)
        np.testing.assert_allclose(result["pi0"], row.pi0, rtol=1e-8, err_msg=str(row))


def test_hiv_as_in_chen_doerge_heyse(tested):
    for frame, options in (
        (tested("hiv"), {"untestable": "drop"}),
        (tested("hiv").query("min_pvalue < 1"), {}),
    ):
        estimated = frame.discfdr.pi0(**options)
        assert round(estimated["pi0"].iloc[0], 4) == 0.5863
        found = [f.discfdr.adjust(m, **options)["reject"].sum() for m in ("bh", "bhh") for f in (frame, estimated)]
        assert found == [15, 16, 20, 25]


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("hiv", [12, 20, 20, 20, 20, 20, 20, 15]),
        ("amnesia", [24, 27, 27, 27, 27, 27, 27, 21]),
        ("lister", [326, 426, 419, 426, 426, 433, 426, 116]),
        ("arabidopsis", [9143, 9730, 9644, 9689, 10230, 10284, 10237, 6700]),
        ("airway", [9999, 11232, 11092, 11207, 11092, 11207, 11179, 8947]),
        # R's DBR gives 893 here; see the next test.
        ("impc", [402, 934, 821, 934, 821, 934, 931, 420]),
    ],
)
@pytest.mark.slow
def test_discoveries(tested, name, wanted):
    methods = ["bh", "dbh", "hsu", "hsd", "ahsu", "ahsd", "dbr", "dby"]
    assert tested(name).discfdr.compare(methods)["discoveries"].tolist() == wanted


def test_dbr_steps_up_to_the_last_rank_that_passes(tested):
    """On impc, 893 ranks pass and the last of them is 931. R DiscreteFDR 2.1.1 reports the former."""
    frame = tested("impc")
    kinds, smallest = frame.drop_duplicates("support"), np.sort(frame["pvalue"])[:2000]
    cdfs = np.array([np.append(0, s)[np.searchsorted(s, smallest * (1 + 1e-9))] for s in kinds.discfdr.supports()])
    n_tests = frame["support"].value_counts()[kinds["support"]].to_numpy()
    assert (n_tests @ (cdfs > 0)).max() < len(frame) - 2000  # so the largest terms are all that are not 0
    passing = np.flatnonzero(n_tests @ cdfs / (0.95 * np.arange(1, 2001)) <= 0.05) + 1
    assert (len(passing), passing[-1]) == (893, 931)
    assert np.sort(frame.discfdr.adjust("dbr").query("reject")["pvalue"]).tolist() == smallest[:931].tolist()


def test_amnesia_as_in_heller_gur(tested):
    frame = tested("amnesia")
    assert frame.discfdr.adjust("bh", midp=True)["reject"].sum() == 25
    assert frame.discfdr.compare(["bl", "dbl"])["discoveries"].tolist() == [16, 21]


@pytest.mark.parametrize(
    ("rescale", "lister", "amnesia"),
    [
        (None, [0.67, 0.73, 0.75], [1.79, 1.79, 2.97]),
        ("support", [0.59, 0.64, 0.57], [1.05, 1.04, 1.10]),
        ("midp", [0.63, 0.64, 0.58], [1.03, 1.05, 1.11]),
        ("randomized", [0.58, 0.64, 0.56], [1.08, 1.06, 1.14]),
    ],
)
def test_table_1_of_doehler_meah(tested, rescale, lister, amnesia):
    for name, printed in (("lister", lister), ("amnesia", amnesia)):
        for method, wanted in zip(("storey", "pounds-cheng", "polynomial"), printed, strict=True):
            options = {"lam": 0.25} if rescale == "midp" and method != "pounds-cheng" else {}
            estimate = tested(name).discfdr.pi0(method, cap=False, rescale=rescale, **options)["pi0"][0]
            assert estimate == pytest.approx(wanted, abs=0.011), (name, method)


def test_untestable_rows_count_as_nulls_on_impc(tested):
    assert round(tested("impc").discfdr.pi0("storey", rescale="midp", cap=False)["pi0"][0], 2) == 0.99


def test_pbmc3k(shared):
    adata, types = anndata.read_h5ad(shared / "data" / "pbmc3k.h5ad"), ["CD14+ Mono", "DC", "Platelet"]
    discfdr.tl.rank_genes_groups(adata, "cell_type", groups=types, corr_method="dbh", match_depth=False)
    results = discfdr.get.results(adata)
    summary = results.discfdr.summary().loc[types]
    assert summary["discoveries_bh"].tolist() == [3157, 1659, 371]
    assert summary["pi0"].round(4).tolist() == [0.6496, 0.6885, 0.9853]
    assert summary["discoveries"].tolist() == [3971, 2738, 456]
    plain = results.discfdr.adjust("dbh", pi0=None, by="group", untestable="drop").discfdr.summary().loc[types]
    assert plain["discoveries"].tolist() == [3591, 2380, 456]
    assert results.discfdr.adjust("dstorey", by="group").discfdr.summary()["discoveries"][types[:2]].tolist() == [
        3775,
        2477,
    ]
