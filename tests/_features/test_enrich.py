import gzip

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import discfdr
from discfdr.io import read_gmt
from tests import oracle


@pytest.fixture
def genes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"a": rng.poisson(np.repeat([9, 0.7], [15, 65])), "b": rng.poisson(np.repeat([1, 9, 0.7], [10, 15, 55]))}
    )
    table = table.rename(index="G{}".format).astype(float).assign(depth=rng.integers(0, 6, 80))
    table.loc["G79", "a"] = np.nan
    return table.discfdr.binomial("a", "b").discfdr.adjust()


@pytest.fixture
def sets():
    rng = np.random.default_rng(1)
    drawn = {f"set {k}": [f"G{i}" for i in rng.integers(0, 90, k)] for k in range(1, 30)}
    return {"up": [f"G{i}" for i in range(9)], "absent": ["X"], "empty": [], **drawn}


@pytest.mark.parametrize("direction", ["up", "down", "both"])
def test_pvalues_are_hypergeometric_tails(genes, sets, direction):
    result, background = genes.discfdr.enrich(sets, direction=direction), genes.query("min_pvalue < 1")
    side = {"up": "log2fc > 0", "down": "log2fc < 0", "both": "reject"}[direction]
    chosen = background.query(f"reject and {side}").index
    inside = {name: background.index.intersection(members) for name, members in sets.items()}
    assert result["set"].tolist() == [name for name, members in inside.items() if len(members)]
    assert list(result)[:6] == ["set", "size", "hits", "expected", "genes", "pvalue"]
    for row in result.itertuples():
        hits, distribution = (
            chosen[chosen.isin(inside[row.set])],
            stats.hypergeom(len(background), len(chosen), len(inside[row.set])),
        )
        assert (row.size, row.hits, row.genes) == (len(inside[row.set]), len(hits), ", ".join(hits))
        assert [row.pvalue, row.expected] == pytest.approx(
            [distribution.sf(len(hits) - 1), distribution.mean()], rel=1e-10
        )
    assert (result["pvalue"].idxmin() == 0) == (direction != "down")


def test_match_stratifies_by_half_octaves_or_labels(genes, sets):
    result, background = genes.discfdr.enrich(sets, match="depth"), genes.query("min_pvalue < 1")
    labels = background["depth"].map({0: "none", 1: "a", 2: "b", 3: "c", 4: "d", 5: "d"})
    chosen = background.eval("reject and log2fc > 0")
    for row in result.itertuples():
        strata = (
            pd.DataFrame({"in": background.index.isin(sets[row.set]), "chosen": chosen, "not": ~chosen})
            .groupby(labels)
            .sum()
        )
        distribution = oracle.convolve(oracle.hypergeom(k, rest, n) for n, k, rest in strata.to_numpy().tolist())
        assert row.pvalue == pytest.approx(float(sum(p for x, p in distribution.items() if x >= row.hits)), rel=1e-10)
        assert row.expected == pytest.approx(float(sum(x * p for x, p in distribution.items())))
    assert genes.discfdr.enrich(sets, match=labels[::-1])["pvalue"].equals(result["pvalue"])


def test_families_repeats_and_sizes(genes, sets):
    other = genes.assign(log2fc=-genes["log2fc"])
    long = pd.concat({"x": pd.concat([genes, genes[:5]]), "y": other}, names=["group", "names"]).reset_index()
    with pytest.raises(ValueError, match=r"'G\d+' has rows that disagree.*by="):
        long.discfdr.enrich(sets)
    frame = pd.DataFrame([(name, gene) for name in sets for gene in sets[name]], columns=["source", "target"])
    result = long.discfdr.enrich(frame, by="group", min_size=3, max_size=10)
    assert list(result)[:3] == ["set", "group", "size"]
    for group, own in (("x", genes), ("y", other)):
        wanted = own.discfdr.enrich(sets).query("3 <= size <= 10")
        assert result.query(f"group == '{group}'")["pvalue"].tolist() == wanted["pvalue"].tolist()


def test_numeric_identifiers_meet_their_text():
    frame = pd.DataFrame({"entrez": [7157, 672, 1, np.nan], "hit": [True, True, False, True]})
    assert frame.discfdr.enrich({"s": ["7157", "672"]}, names="entrez", selected="hit")["pvalue"][0] == pytest.approx(
        1 / 3
    )


def test_other_names_are_never_a_silently_empty_result(genes, sets):
    with pytest.raises(ValueError, match=r"0 of the sets' \d+ genes.*such as 'G0'.*such as 'g0'"):
        genes.rename(index=str.lower).discfdr.enrich(sets)
    with pytest.warns(discfdr.DiscfdrWarning, match=r"1 of the sets' \d+ genes.*letter case"):
        genes.rename(index=lambda name: name if name == "G0" else name.lower()).discfdr.enrich(sets)
    with pytest.warns(discfdr.DiscfdrWarning, match="No gene is selected"):
        genes.assign(reject=False).discfdr.enrich(sets)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sets": "reactome.gmt"}, "read_gmt"),
        ({"sets": {"s": "G1"}}, "'s' must be a list"),
        ({"selected": "padj"}, "row 'G1'.*not True or False"),
        ({"selected": "hit"}, "no column 'hit'"),
        ({"direction": "left"}, "Unknown direction"),
        ({"min_size": 70}, "No set has"),
        ({"match": pd.Series({"G0": 1})}, "no value for the gene 'G1'"),
        ({"by": "log2fc"}, "its own column 'log2fc'"),
    ],
)
def test_bad_input(genes, sets, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        genes.discfdr.enrich(**{"sets": sets, **options})


GMT = "Über, α set\tabout\tA\tB\tA\t\t\nempty\tnothing\n\nNA\t\tNA\t 007 \n"


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").replace("Über, α set", '"Über, α set"').encode("utf-8-sig"),
    ],
)
def test_read_gmt(tmp_path, save):
    (tmp_path / "sets").write_bytes(save(GMT))
    wanted = {"source": ["Über, α set"] * 2 + ["NA"] * 2, "target": ["A", "B", "NA", "007"]}
    assert read_gmt(tmp_path / "sets").to_dict("list") == wanted


def test_faulty_gmt(tmp_path):
    path = tmp_path / "sets.gmt"
    path.write_text("s x A B\n")
    with pytest.raises(ValueError, match="separated by tabs"):
        read_gmt(path)
    path.write_text("s\tx\tA\ns\tx\tB\n")
    with pytest.warns(discfdr.DiscfdrWarning, match="line 2: the set 's' occurs again"):
        assert read_gmt(path)["target"].tolist() == ["A", "B"]


@pytest.mark.usefixtures("downloads")
def test_reactome():
    pathways = discfdr.datasets.reactome()
    assert 2500 < pathways["source"].nunique() <= 2593
    assert pathways.query("source == '5-Phosphoribose 1-diphosphate biosynthesis'")["target"].tolist() == [
        "PRPS1",
        "PRPS1L1",
        "PRPS2",
    ]


@pytest.mark.parametrize("by", [None, "group"])
def test_the_plot_shows_long_names_within_the_figure(genes, sets, by):
    sets["Regulation of $x$ by " + "very long words " * 12] = sets.pop("up")
    frame = pd.concat({"x": genes, "y": genes[::2]}, names=["group", "names"]).reset_index() if by else genes
    ax = discfdr.pl.enrichment(frame.discfdr.enrich(sets, by=by).discfdr.adjust(by=by), n_sets=3)
    ax.figure.canvas.draw()
    first = ax.get_yticklabels()[0]
    assert first.get_text().startswith("Regulation of $x$")
    assert first.get_text().endswith("…")
    assert first.get_window_extent().x0 >= 0
    assert ax.get_window_extent().width > ax.figure.bbox.width / 4
    assert ax.collections[1].get_offsets()[0, 1] == 0
    plt.close("all")
    with pytest.raises(ValueError, match="Run enrich first"):
        discfdr.pl.enrichment(genes)


HITS = pd.DataFrame({"reject": np.arange(40) < 10}, [f"g{i}" for i in range(40)])
FALLING = {"falling": list(HITS.index[:8])}


@pytest.mark.parametrize("name", ["logfoldchanges", "log2FoldChange", "logFC", "avg_log2FC"])
def test_other_tools_fold_changes_give_the_direction(name):
    genes = HITS.assign(**{name: np.where(np.arange(40) < 8, -2, 2)})
    assert [genes.discfdr.enrich(FALLING, direction=x)["hits"].item() for x in ("up", "down")] == [0, 8]


def test_a_change_of_an_unknown_name_is_pointed_out():
    with pytest.warns(discfdr.DiscfdrWarning, match="If 'shrunk_lfc' holds the log fold changes"):
        HITS.assign(shrunk_lfc=-1.0).discfdr.enrich(FALLING)
    assert HITS.assign(shrunk_lfc=-1.0).discfdr.enrich(FALLING, direction="both")["hits"].item() == 8


@pytest.mark.parametrize("weight", [0, -1])
def test_weights_that_speak_against_a_gene(weight):
    network = pd.DataFrame({"source": "TF", "target": ["g0", "g1"], "weight": [0.5, weight]})
    with pytest.warns(discfdr.DiscfdrWarning, match="weight of 0 or less"):
        HITS.discfdr.enrich(network)
    assert HITS.discfdr.enrich(network.query("weight > 0"))["hits"].item() == 1


def test_hits_alone_lack_their_background():
    with pytest.warns(discfdr.DiscfdrWarning, match="lacks its background"):
        sets = HITS.query("reject").discfdr.enrich(FALLING)
    with pytest.warns(discfdr.SmallDesignWarning, match="Add the genes that were no hits"):
        sets.discfdr.adjust()
