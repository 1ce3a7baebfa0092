"""Files that look like something else, and messages whose remedies must exist."""

import ast
import inspect
import re
from pathlib import Path

import pandas as pd
import pytest

import discfdr
from discfdr import DiscfdrWarning, io
from discfdr._accessor import Accessor
from discfdr._anndata.options import TESTS
from discfdr._fdr.methods import ESTIMATORS, PROCEDURES
from tests._io.test_io_methylation import BISMARK, METHYLKIT, REPORT, as_dict, modkit_line

pytestmark = pytest.mark.filterwarnings("ignore:.*share no site")
SAVED = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "titled": lambda text: ("# Our results\n\n" + text.replace("\n", "\n\n")).encode("utf-8-sig"),
    "quoted": lambda text: (
        "\n".join(",".join(f'"{x}"' for x in line.split("\t")) for line in text.splitlines()).encode() + b"\n"
    ),
}


@pytest.fixture(params=SAVED)
def write(request, tmp_path):
    def run(text, name="a"):
        (tmp_path / name).write_bytes(SAVED[request.param](text))
        return tmp_path / name

    return run


def call(start, strand, counts, name="m"):
    return modkit_line(start, name, *counts, 0).replace("\t+\t", f"\t{strand}\t")


def rows(frame):
    return frame.reset_index().astype(object).where(lambda x: x.notna(), None).to_numpy().tolist()


def test_both_strands_of_a_position_are_two_bases(write):
    both, minus = (
        write(call(4, "+", (5, 3)) + call(4, "-", (0, 1)) + call(9, "-", (2, 2))),
        write(call(4, "-", (7, 1)), "b"),
    )
    assert rows(io.read_methylation({"a": both, "b": minus})) == [
        ["chr1", 4, 5, "+", 5, 3, None, None],
        ["chr1", 4, 5, "-", 0, 1, 7, 1],
        ["chr1", 9, 10, "-", 2, 2, None, None],
    ]
    assert (
        len(io.read_methylation({"a": write(call(4, "+", (1, 1)), "c"), "b": minus}, format="modkit").index.names) == 4
    )
    plain = write("chr1\t5\t5\t50\t1\t1\n", "d")
    assert rows(io.read_methylation({"a": plain, "b": minus}, coordinates="one-based")) == [["chr1", 5, 5, 1, 1, 7, 1]]
    with pytest.raises(ValueError, match="gives no strands"):
        io.read_methylation({"a": both, "b": plain}, coordinates="one-based")


def test_a_base_in_two_motifs_counts_once(write):
    text = call(4, "+", (6, 2), "m,CG,0") + call(4, "+", (6, 2), "m,CGCG,2") + call(8, "+", (1, 3), "m,CG,0")
    assert as_dict(io.read_methylation({"a": write(text)}), "a") == {("chr1", 4): (6, 2), ("chr1", 8): (1, 3)}
    with pytest.raises(ValueError, match="chr1:8 is also on line"):
        io.read_methylation({"a": write(text + call(8, "+", (1, 3), "m,CG,0"))})


def test_motifs_that_disagree_are_named_and_read_one_at_a_time(write):
    path = write(call(4, ".", (6, 2), "m,CG,0") + call(8, ".", (1, 3), "m,CG,0") + call(8, ".", (2, 3), "m,CGCG,2"))
    with pytest.raises(ValueError, match=r"chr1:8 .* 'm,CGCG,2' than under 'm,CG,0'.*modification='m,CG,0'") as error:
        io.read_methylation({"a": path})
    wanted = ["7", "5"] if b"# Our results" in path.read_bytes() else ["3", "2"]
    assert re.findall(r"line (\d+)", str(error.value)) == wanted
    for motif, wanted in {"CG,0": {("chr1", 4): (6, 2), ("chr1", 8): (1, 3)}, "CGCG,2": {("chr1", 8): (2, 3)}}.items():
        assert as_dict(io.read_methylation({"a": path}, modification=f"m,{motif}"), "a") == wanted
    with pytest.raises(ValueError, match=r"no calls of 'm,CHH,0'.*'m', 'm,CG,0', 'm,CGCG,2'"):
        io.read_methylation({"a": path}, modification="m,CHH,0")


def test_merged_and_single_strands_are_never_joined(write):
    merged = write(call(9, ".", (9, 1)), "merged")
    for single in (call(9, "+", (5, 1)) + call(10, "-", (4, 0)), REPORT):
        with pytest.raises(ValueError, match="merged has merged strands"):
            io.read_methylation({"a": write(single), "b": merged}, coordinates="zero-based")


def test_a_file_that_could_count_from_0_or_1_is_not_guessed(write):
    text = "".join(f"chr1\t{start}\t{start + 1}\t100\t1\t0\n" for start in range(99, 120_000, 100))

    def first(name, **options):
        return io.read_methylation({"a": write(text, name)}, coordinates="one-based", **options).index[0][1:]

    with pytest.raises(ValueError, match="format='bismark-zero-based' or format='bismark-merged'"):
        first("a.cov")
    assert first("a.cov", format="bismark-zero-based") == first("a.bismark.zero.cov") == (100, 100)
    assert first("a.cov", format={"a": "bismark-merged"}) == first("a.merged_CpG_evidence.cov") == (99, 100)
    for format, message in (
        ("modkit", "does not fit"),
        ("bismark", "does not fit"),
        ({"b": "modkit"}, "Unknown sample"),
    ):
        with pytest.raises(ValueError, match=message):
            first("a.cov", format=format)
    report = io.read_methylation({"a": write(REPORT)}, coordinates="one-based", format="bismark-zero-based")
    assert report.index[0] == ("chr1", 11, 11)


def test_a_report_with_more_context(write):
    text = "chr1\t2\t+\t4\t1\tCG\tCGT\tCGTT\tCGTTA\t\nchr1\t3\t-\t0\t5\tCG\tCGA\t\t\tAACGAT\n"
    assert as_dict(io.read_methylation({"a": write(text)}), "a") == {("chr1", 2): (4, 1), ("chr1", 3): (0, 5)}


@pytest.mark.parametrize(
    ("text", "total"),
    [
        (REPORT, "Total\t21\t\t3\t4\t\t\n"),
        (BISMARK, "Sum\t21\t21\t26.3\t5\t14\n"),
        (METHYLKIT, "\tTOTAL\t21\t\t19\t\t\n"),
    ],
)
def test_a_row_of_totals_is_no_site(write, text, total):
    with pytest.warns(DiscfdrWarning, match="left out as a total"):
        found = io.read_methylation({"a": write(text + total)})
    pd.testing.assert_frame_equal(found, io.read_methylation({"a": write(text)}))


@pytest.mark.parametrize("header", ["#'chr'\t'start'\t'end'\t'x.bam'\t'y.bam'", "Chrom\tStart\tEnd\tx\ty"])
@pytest.mark.parametrize("chrom", ["chr2", "2"])
def test_regions_are_named_by_their_coordinates(write, header, chrom):
    counts = io.read_counts(write(f"{header}\n{chrom}\t0\t500\t5.0\t7.0\n{chrom}\t100000\t100500\t1.0\t0.0\n"))
    assert counts.to_dict("index") == {f"{chrom}:0-500": {"x": 5, "y": 7}, f"{chrom}:100000-100500": {"x": 1, "y": 0}}
    assert counts.index.name == "feature"


def test_one_sample_of_bracken(write):
    header = (
        "name\ttaxonomy_id\ttaxonomy_lvl\tkraken_assigned_reads\tadded_reads\tnew_est_reads\tfraction_total_reads\n"
    )
    path = write(header + "Xus a\t11\tS\t30\t10\t40\t0.8\nXus b\t12\tS\t7\t3\t10\t0.2\n", "gut.bracken")
    assert io.read_counts(path).to_dict() == {"gut": {"Xus a": 40, "Xus b": 10}}


def test_lists_of_exons_do_not_split_a_row(write):
    row = "\t1;1;1;1\t10;30;50;70\t20;40;60;80\t+;+;+;+\t44\t"
    path = write(f"Geneid\tChr\tStart\tEnd\tStrand\tLength\tx.bam\ng1{row}9\ng2{row}6\n")
    assert io.read_counts(path).to_dict() == {"x": {"g1": 9, "g2": 6}}


def test_merged_estimates_are_told_to_round(write):
    path = write("gene\tx\ty\tz\ng1\t50.5\t43\t2.5\ng2\t0\t0\t1\ng3\t10.75\t3\t9\n")
    with pytest.raises(ValueError, match="round=True"):
        io.read_counts(path)
    assert io.read_counts(path, round=True)["x"].tolist() == [50, 0, 11]


def test_weights_in_a_gmt_file(tmp_path):
    (path := tmp_path / "x.gmt").write_text("A\t\tTP53,1.0\tMYC,5e-1\t\nB\tx\tfructose-1,6\tATP\n")
    assert io.read_gmt(path)["target"].tolist() == ["TP53", "MYC", "fructose-1,6", "ATP"]


READERS = {
    io.read_counts: (lambda path: path, "gene\tx\nЖ\t1\n"),
    io.read_methylation: (lambda path: {"a": path}, "Ж\t5\t5\t50\t1\t1\n"),
    io.read_gmt: (lambda path: path, "set\t\tЖ\n"),
}


@pytest.mark.parametrize("reader", READERS)
def test_the_advice_on_encodings_works_for_every_reader(reader, tmp_path):
    wrap, text = READERS[reader]
    (path := tmp_path / "x").write_bytes(text.encode("cp1251"))
    with pytest.warns(DiscfdrWarning, match="encoding="):
        reader(wrap(path))
    assert "Ж" in reader(wrap(path), encoding="cp1251").to_csv()
    with pytest.raises(ValueError, match="Unknown encoding 'russian'"):
        reader(wrap(path), encoding="russian")


def messages(path):
    """The texts of a source file that are no docstrings."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    texts = (node for node in ast.walk(tree) if isinstance(node, ast.Constant) and id(node) not in docstrings)
    return [node.value for node in texts if isinstance(node.value, str) and " " in node.value]


def parameters(*functions):
    return {name for function in functions for name in inspect.signature(function).parameters}


def test_every_remedy_that_a_message_names_exists():
    modules = {name: getattr(discfdr, name) for name in ("tl", "get", "pl", "io", "simulate", "datasets")}
    public = {name: [getattr(module, x) for x in module.__all__] for name, module in modules.items()}
    steps = parameters(*(x for name, x in vars(Accessor).items() if not name.startswith("_")))
    steps |= {name for method in (*PROCEDURES.values(), *ESTIMATORS.values()) for name in method.parameters}
    tools = parameters(*public["tl"], *public["get"]) | {name for test in TESTS.values() for name in test.options}
    everything = steps | tools | parameters(*(x for functions in public.values() for x in functions))
    readers = {"site_file": io.read_methylation, "sites": io.read_methylation, "gmt": io.read_gmt}
    n_checked = 0
    package = Path(discfdr.__file__).parent
    for path in package.rglob("*.py"):
        known = {"_anndata": tools, "_fdr": steps, **dict.fromkeys(["_models", "_methods"], steps | tools)}.get(
            path.relative_to(package).parts[0], everything
        )
        if path.parent.name == "_io":
            known = parameters(readers[path.stem]) if path.stem in readers else parameters(*public["io"])
        source = path.read_text(encoding="utf-8") if path.parent.name != "_io" else ""
        for text in messages(path):
            # Within brackets stand the arguments of other libraries, and `method` is scanpy's.
            named = set(re.findall(r"(?<![-\w(\"'])([a-z_0-9]+)=", text)) - {"method"}
            named -= parameters(*(x for x in (pd.read_csv, pd.to_datetime) if f"pd.{x.__name__}(" in source))
            assert named <= known, (path.name, text)
            for module, name in re.findall(r"\b(tl|get|pl|io|datasets)\.(\w+)", text):
                assert hasattr(modules[module], name), (path.name, text)
            for name in re.findall(r"\.discfdr\.(\w+)", text):
                assert hasattr(Accessor, name), (path.name, text)
            n_checked += len(named)
    assert n_checked > 100


def test_the_shared_awkward_files(shared):
    folder = shared / "data/awkward"
    for name, wanted in {"peaks.tab": [[5, 7], [15, 17]], "bracken_one_sample.tsv": [[900], [100]]}.items():
        assert io.read_counts(folder / name).to_numpy().tolist() == wanted
    assert io.read_counts(folder / "featurecounts_exons.txt")["a"].tolist() == [92, 66]
    assert io.read_gmt(folder / "weighted.gmt")["target"].tolist() == ["TP53", "MYC"]
    sites = {
        "modkit_both_strands.bed": [[5, 3], [0, 1], [2, 2]],
        "modkit_two_motifs.bed": [[6, 2], [1, 3]],
        "bismark_ffs.txt": [[3, 1], [0, 2]],
    }
    for name, wanted in sites.items():
        assert io.read_methylation({"a": folder / name}).to_numpy().tolist() == wanted
    with pytest.warns(DiscfdrWarning, match="total"):
        assert len(io.read_methylation({"a": folder / "bismark_total.txt"})) == 2
    with pytest.raises(ValueError, match="merged strands"):
        io.read_methylation({name: folder / f"modkit_{name}.bed" for name in ("stranded", "combined")})
    with pytest.raises(ValueError, match="format="):
        io.read_methylation({"a": folder / "bismark_zero_based.cov.gz"}, coordinates="one-based")
    with pytest.raises(ValueError, match="Pass round=True"):
        io.read_counts(folder / "salmon_merged.tsv")
