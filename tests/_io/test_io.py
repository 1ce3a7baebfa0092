"""The output of counting tools, and joining files."""

import gzip
from pathlib import Path

import pytest

from discfdr import DiscfdrWarning
from discfdr.io import read_counts

HTSEQ_END = "__no_feature\t70\n__ambiguous\t8\n__too_low_aQual\t0\n__not_aligned\t0\n__alignment_not_unique\t9\n"
STAR = "N_unmapped\t9\t9\t9\nN_multimapping\t8\t8\t8\nN_noFeature\t1\t50\t2\nN_ambiguous\t3\t0\t1\ng\t30\t1\t29\n"
SALMON = "Name\tLength\tEffectiveLength\tTPM\tNumReads\nt\t900\t750.000\t5.000\t{}\n"
FEATURECOUNTS = "Geneid\tChr\tStart\tEnd\tStrand\tLength\t{}\ng\t1;1\t5;50\t20;90\t+;+\t57\t{}\n"


@pytest.fixture
def write(tmp_path):
    def run(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
        return path

    return run


def column_of(path, rows, column):
    fields = [line.split("\t") for line in path.read_text().splitlines()[rows]]
    return {row[0]: round(float(row[column])) for row in fields}


@pytest.mark.parametrize(
    ("file", "options", "name", "rows", "column"),
    [
        ("htseq_counts.txt", {}, "htseq_counts", slice(-5), 1),
        ("star_ReadsPerGene.out.tab", {"strand": "unstranded"}, "star", slice(4, None), 1),
        ("star_ReadsPerGene.out.tab", {"strand": "forward"}, "star", slice(4, None), 2),
        ("star_ReadsPerGene.out.tab", {"strand": "reverse"}, "star", slice(4, None), 3),
        ("rsem.genes.results", {"round": True}, "rsem", slice(1, None), 4),
        ("salmon_SRR1039508_quant.sf", {"round": True}, "salmon_SRR1039508", slice(1, None), 4),
    ],
)
def test_real_output(shared, write, file, options, name, rows, column):
    path = shared / "data" / "pipeline" / file
    for copy in path, write(f"{file}.gz", path.read_text()):
        counts = read_counts(copy, **options)
        assert counts.to_dict() == {name: column_of(path, rows, column)}
        assert counts[name].dtype == "int64"


def test_real_featurecounts_files_are_joined_and_tested(shared):
    paths = sorted((shared / "data" / "pipeline").glob("featurecounts_*"))
    counts = read_counts(paths)
    assert counts.to_dict() == {p.stem.removeprefix("featurecounts_"): column_of(p, slice(2, None), 6) for p in paths}
    assert counts.discfdr.negbinom(list(counts)[:3], list(counts)[3:])["pvalue"].between(0, 1).all()


def test_featurecounts_attributes_and_alignment_paths(write):
    comment = '# Program:featureCounts v2.0.1; Command:"featureCounts" "--extraAttributes" "gene_name,level"\n'
    bams = "x/a/Aligned.sortedByCoord.out.bam\tx/b/Aligned.sortedByCoord.out.bam\tC:\\run\\c.bam\td/in.bam\te/in.bam"
    path = write("all.txt", comment + FEATURECOUNTS.format(f"gene_name\tlevel\t{bams}", "TP53\t2\t3\t4\t5\t6\t7"))
    assert read_counts(path).to_dict("index") == {"g": {"a": 3, "b": 4, "c": 5, "d": 6, "e": 7}}
    with pytest.raises(ValueError, match="summary"):
        read_counts(write("all.txt.summary", "Status\ta.bam\nAssigned\t5\nUnassigned_Unmapped\t1\n"))


def test_htseq_variants(write):
    padded = HTSEQ_END.replace("\t", "\t\t\t").replace("\n", "\t1\n")
    rows = f"g\tTP53\t17\t3\t4\nh\t\t1\t5\t6\n{padded}"
    assert read_counts(write("s.txt", rows)).to_dict("list") == {"s_1": [3, 5], "s_2": [4, 6]}
    named = "\t\ta.bam\tb.bam\ng\tTP53\t3\t4\n" + padded.replace("\t\t\t", "\t\t")
    assert read_counts(write("s.txt", named)).to_dict("list") == {"a": [3], "b": [4]}
    assert read_counts(write("s.txt", "g\t3\n" + HTSEQ_END.replace("__", ""))).to_dict() == {"s": {"g": 3}}


@pytest.mark.parametrize(("first", "message"), [("g\t#REF!", "taken for the header"), ("g\t", "skipped")])
def test_a_spoilt_first_row_is_not_lost_in_silence(write, first, message):
    with pytest.warns(DiscfdrWarning, match=f"line 1 was {message}"):
        read_counts(write("s.txt", f"{first}\nh\t1\n{HTSEQ_END}"))


def test_star_needs_its_strand(write):
    with pytest.raises(ValueError, match=r"STAR.*strand=.*unstranded 30, forward 1, reverse 29"):
        read_counts(write("ReadsPerGene.out.tab", STAR))
    headed = write("s.tsv", "gene\tboth\tfirst\tsecond\n" + STAR)
    with pytest.raises(ValueError, match=r"three strands.*columns="):
        read_counts(headed)
    assert read_counts(headed, columns="second").to_dict() == {"second": {"g": 29}}
    merged = write("s.tsv", "gene\ta\tb\tc\n" + STAR.replace("9\t9\t9", "9\t5\t7"))
    assert read_counts(merged).to_dict("index") == {"g": {"a": 30, "b": 1, "c": 29}}


def test_estimates_need_rounding(write):
    salmon = write("s/quant.sf", SALMON.format("16.907"))
    with pytest.raises(ValueError, match=r"line 2, column 'NumReads': '16.907'.*round=True"):
        read_counts(salmon)
    assert read_counts(salmon, round=True).to_dict() == {"s": {"t": 17}}
    header = "transcript_id\tgene_id\tlength\teffective_length\texpected_count\tTPM\tFPKM\tIsoPct\n"
    rsem = write("s.isoforms.results", header + "t\tg\t9\t5.00\t2.50\t7.00\t8.00\t50\nu\tg\t9\t5.00\t3.50\t1\t1\t50\n")
    assert read_counts(rsem, round=True).to_dict() == {"s": {"t": 2, "u": 4}}


def test_estimates_that_a_spreadsheet_grouped_are_ambiguous(write):
    with pytest.raises(ValueError, match="thousands"):
        read_counts(write("quant.sf", SALMON.format("1.234") + "u\t9\t7\t5\t17\n"), round=True)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("g\t3\nh\t4\n", {}),
        ("g\t3\n" + HTSEQ_END[:16], {}),
        (STAR[:-2], {"strand": "reverse"}),
        (SALMON.format("16.907")[:-6], {}),
        ("# Program:featureCounts v2\n" + FEATURECOUNTS.format("a.bam", 123)[:-2], {}),
    ],
)
def test_output_that_was_cut_short(write, text, options):
    with pytest.warns(DiscfdrWarning, match=r"line \d.*cut short"):
        read_counts(write("s.txt", text), **options)


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        ("{}/quant.sf", SALMON.format(1)),
        ("{}/salmon/quant.sf.gz", SALMON.format(1)),
        ("{}/counts.txt", "g\t1\n" + HTSEQ_END),
        ("{}.counts.txt", "gene\tcount\ng\t1\n"),
        ("{}.txt", FEATURECOUNTS.format("Aligned.out.bam", 1)),
    ],
)
def test_samples_are_named_after_files_or_folders(write, pattern, text):
    assert read_counts(write(pattern.format(name), text) for name in ("b.1", "a")).columns.tolist() == ["b.1", "a"]


def test_files_are_joined_on_the_feature(write):
    a, b = write("a.csv", "gene,x\ng,1\nh,2\n"), write("b.csv", "gene,y,z\nh,3,4\ng,5,6\n")
    assert read_counts([a, b]).to_dict("index") == {"g": {"x": 1, "y": 5, "z": 6}, "h": {"x": 2, "y": 3, "z": 4}}
    with pytest.warns(DiscfdrWarning, match=r"a.csv lacks 1 of the 3 features, such as 'i'.*missing, not 0"):
        counts = read_counts({"wt": a, "ko": write("c.csv", "gene,x\ni,7\nh,0\ng,9\n")})
    assert counts.to_dict() == {"wt": {"g": 1, "h": 2, "i": None}, "ko": {"g": 9, "h": 0, "i": 7}}
    assert counts.dtypes.astype(str).tolist() == ["Int64", "int64"]


@pytest.mark.filterwarnings("ignore:.*duplicate feature")
def test_duplicates_are_joined_only_row_by_row(write):
    a = write("a.csv", "gene,x\ng,1\ng,2\n")
    assert read_counts([a, write("b.csv", "gene,y\ng,3\ng,4\n")]).to_numpy().tolist() == [[1, 3], [2, 4]]
    with pytest.raises(ValueError, match="'g' more than once"):
        read_counts([a, write("b.csv", "gene,y\ng,3\n")])


def test_paths_are_checked(write, tmp_path):
    a, b = write("a.csv", "gene,x\ng,1\n"), write("b.csv", "gene,y,z\nh,1,2\n")
    for paths, error, message in [
        ([a, b], ValueError, "share no feature"),
        ({"b": b}, ValueError, "holds 2 samples"),
        ([a, str(a)], ValueError, "given twice"),
        (Path(tmp_path).glob("*.sf"), ValueError, "matches nothing"),
        (tmp_path / "*.csv", FileNotFoundError, "glob"),
        (tmp_path, IsADirectoryError, "is a folder"),
        (None, TypeError, "path of a file"),
    ]:
        with pytest.raises(error, match=message):
            read_counts(paths)


@pytest.mark.parametrize(
    "text",
    [
        "g:1\t500\nh:1\t400\n" + HTSEQ_END + "__feature\t900\n__total_records\t987\n",
        '"g":"1"\t500\n"h":"1"\t400\n_ambiguous\t5\n_empty\t3000\n_lowaqual\t0\n_notaligned\t0\n',
        "\t\t\tx.bam\ng:1\tG\t1\t500\nh:1\tH\t2\t400\n" + HTSEQ_END.replace("\t", "\t\t\t"),
        "name\ttaxonomy_id\tx\ng:1\t1639\t500\nh:1\t1641\t400\n",
    ],
    ids=["more rows", "dexseq", "numeric attribute", "identifier"],
)
def test_summaries_and_identifiers_of_tools_are_left_out(write, text):
    assert read_counts(write("x.txt", text)).to_dict() == {"x": {"g:1": 500, "h:1": 400}}


@pytest.mark.parametrize("name", ["All genes", "Unassigned_NoFeatures", "unmapped", "_other"])
def test_unknown_summary_rows_are_named(write, name):
    counts = "600\t60" if name == "All genes" else "7\t7"
    with pytest.warns(DiscfdrWarning, match=f"line 2: the row '{name}' was left out"):
        read = read_counts(write("x.tsv", f"gene\ta\tb\n{name}\t{counts}\nf\t100\t30\ng\t200\t20\nh\t300\t10\n"))
    assert read.index.tolist() == ["f", "g", "h"]


@pytest.mark.parametrize("round", [False, True])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("cluster_id", [7, 8, 9, 12]),
        ("a_percent", [1, 2, 3, 4]),
        ("share", [0.1, 0.2, 0.3, 0.4]),
        ("adjusted", [7.3, 14.6, 21.9, 29.2]),
        ("both", [15, 21, 37, 42]),
    ],
)
def test_identifiers_and_derived_columns_are_named(write, name, values, round):
    rows = zip("fghi", [10, 20, 30, 40], [5, 1, 7, 2], values, strict=True)
    path = write("x.csv", f"gene,a,b,{name}\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    with pytest.warns(DiscfdrWarning, match=f"left out '{name}'"):
        assert list(read_counts(path, round=round)) == ["a", "b"]


@pytest.mark.parametrize("rows", ["f,0.25,0.5\ng,0.75,0.5\n", "f,12,3.5\ng,7,90.25\n"], ids=["shares", "mixed"])
def test_rounding_is_not_advised_for_what_may_be_derived(write, rows):
    with pytest.raises(ValueError, match="not a whole number") as raised:
        read_counts(write("x.csv", "gene,a,b\n" + rows))
    assert "round=True" not in str(raised.value)


def test_bracken(write):
    text = "name\ttaxonomy_id\ttaxonomy_lvl\tA_num\tA_frac\tB_num\tB_frac\nE coli\t562\tS\t30\t1.0\t4\t1.0\n"
    with pytest.warns(DiscfdrWarning, match="left out 'A_frac', 'B_frac'"):
        assert read_counts(write("x.tsv", text)).to_dict("list") == {"A": [30], "B": [4]}


@pytest.mark.parametrize("header", ["unstranded\tstranded_first\tstranded_second", "u\tf\tr"])
def test_strands_under_a_header(write, header):
    path = write("tumour.tsv", f"gene_id\t{header}\n{STAR}")
    assert read_counts(path, strand="reverse").to_dict() == {"tumour": {"g": 29}}
    with pytest.raises(ValueError, match="strand="):
        read_counts(path)
