import gzip

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import fisher_exact

from discfdr import DiscfdrWarning
from discfdr.io import read_methylation

BISMARK = "2\t9\t9\t75\t3\t1\n10\t7\t7\t0\t0\t12\n2\t5\t5\t66.6666666666667\t2\t1\n"
HEADER = "chrBase\tchr\tbase\tstrand\tcoverage\tfreqC\tfreqT\n"
METHYLKIT = HEADER + "2.9\t2\t9\tF\t4\t75.00\t25.00\n10.7\t10\t7\tR\t12\t0.00\t100.00\n2.5\t2\t5\tF\t3\t66.67\t33.33\n"


@pytest.fixture
def read(tmp_path):
    def run(options=None, **contents):
        for name, content in contents.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_methylation({name: tmp_path / name for name in contents}, **options or {})

    return run


def modkit_line(start, code, modified, canonical, other):
    n = modified + canonical + other
    place, percent = ["chr1", start, start + 1, code, n, "+", start, start + 1, "255,0,0"], f"{100 * modified / n:.2f}"
    return "\t".join(map(str, [*place, n, percent, modified, canonical, other, 0, 0, 0, 0])) + "\n"


def as_dict(sites, name):
    rows = sites[[f"{name}_methylated", f"{name}_unmethylated"]].dropna()
    return {site[:2]: (methylated, unmethylated) for site, methylated, unmethylated in rows.itertuples()}


def test_real_bismark_files_go_into_fisher(shared):
    paths = {name: shared / "data" / "pipeline" / f"bismark_patient_{name}.cov" for name in "78"}
    sites = read_methylation(paths)
    expected = {
        name: {
            (row[0], int(row[1])): (int(row[4]), int(row[5])) for row in map(str.split, path.read_text().splitlines())
        }
        for name, path in paths.items()
    }
    assert {name: as_dict(sites, name) for name in paths} == expected
    assert len(sites) == len(expected["7"] | expected["8"])
    tested = sites.discfdr.fisher("7_methylated", "8_methylated", failures=("7_unmethylated", "8_unmethylated"))
    pvalues = {site[:2]: p for site, p in tested.discfdr.adjust()["pvalue"].dropna().items()}
    both = expected["7"].keys() & expected["8"].keys()
    assert pvalues == pytest.approx({site: fisher_exact([expected[n][site] for n in "78"]).pvalue for site in both})


def test_real_methylkit_counts_give_back_the_percentages(shared):
    paths = {path.stem: path for path in (shared / "data" / "pipeline").glob("methylkit_*")}
    sites = read_methylation(paths)
    assert sites.shape[1] == 8
    for name, path in paths.items():
        counts, rows = as_dict(sites, name), [line.split() for line in path.read_text().splitlines()[1:]]
        assert len(counts) == len(rows)
        for _, chromosome, base, _, coverage, *percentages in rows:
            assert [f"{100 * n / int(coverage):.2f}" for n in counts[chromosome, int(base)]] == percentages


@pytest.mark.parametrize("text", [BISMARK, METHYLKIT], ids=["bismark", "methylkit"])
@pytest.mark.parametrize(
    "save",
    [
        str,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: "Calls\n\n" + text.replace("\n", "\n\n"),
        lambda text: text.replace("\t", " ; ").replace(".", ","),
        lambda text: text.replace("\t", " "),
        lambda text: text.replace("\n", "\t\n"),
    ],
)
def test_both_formats_give_one_frame(read, text, save):
    index = pd.MultiIndex.from_tuples([("10", 7, 7), ("2", 5, 5), ("2", 9, 9)], names=["chrom", "start", "end"])
    expected = pd.DataFrame({"a_methylated": [0, 2, 3], "a_unmethylated": [12, 1, 1]}, index, dtype="Int64")
    assert_frame_equal(read(a=save(text)), expected)


def test_an_absent_site_is_missing_and_an_uncovered_one_is_zero(read):
    sites = read(a=METHYLKIT, b="2\t5\t5\t0\t0\t0\nNA\t5\t5\t100\t4\t0\n")
    assert as_dict(sites, "b") == {("2", 5): (0, 0), ("NA", 5): (4, 0)}
    assert sites.isna().sum().tolist() == [1, 1, 2, 2]


def methylkit_text(coverage, c, t):
    rows = enumerate(zip(coverage, c, t, strict=True))
    return HEADER + "".join(f"x\t1\t{i}\tF\t{n}\t{100 * c / n:.2f}\t{100 * t / n:.2f}\n" for i, (n, c, t) in rows)


def test_methylkit_counts_are_exact_up_to_a_coverage_of_10000(read):
    rng = np.random.default_rng(0)
    coverage = np.r_[1:10_001, [9999, 10_000] * 2000]
    c = rng.integers(0, coverage + 1)
    t = coverage - c - rng.binomial(coverage - c, 0.02)  # the others show neither C nor T
    assert np.array_equal(read(a=methylkit_text(coverage, c, t)).to_numpy(int), np.c_[c, t])


def test_deeper_methylkit_counts_keep_the_announced_bound(read):
    c = np.arange(0, 70_000, 37)
    with pytest.warns(DiscfdrWarning, match="line 2, column 'coverage'.*off by up to 4"):
        sites = read(a=methylkit_text([70_000] * len(c), c, 70_000 - c))
    assert 0 < np.abs(sites["a_methylated"].to_numpy(int) - c).max() <= 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BISMARK + "2\t9\t9\t0\t0\t1\n", "line 4: the site 2:9 is also on line 1"),
        (BISMARK + "2\t11\t11\t50\t1", "line 4 has 5 field"),
        (BISMARK + "2\t11\t11\t25\t3\t1\n", "line 4, column 4: '25' is not the percentage"),
        (BISMARK + "2\t11\t90\t50\t1\t1\n", "line 4, column 3: '90'"),
        (BISMARK + "2\t11\t11\t50\t1.5\t1.5\n", "line 4, column 5: '1.5' is not a whole number"),
        (BISMARK + "2\t11\t11\t100\t1\tNA\n", "line 4, column 6: 'NA'"),
        (BISMARK + "2\t-1\t-1\t50\t1\t1\n", "line 4, column 2: '-1' is negative"),
        (BISMARK + "\t11\t11\t50\t1\t1\n", "line 4, column 1: '' is no name"),
        ("2\t1\t1\t50\tx\t1\n" + BISMARK, "line 1, column 5: 'x'"),
        ("chr1\t5\t+\t3\t-1\tCG\tCGA\n", "line 1, column 5: '-1' is negative"),
        (modkit_line(4, "m", 3, 1, 0).replace("\t4\t75", "\t5\t75"), "column 10: '5' is not the sum"),
        ("track type=bedGraph\nchr1\t4\t5\t75\n", "neither a Bismark coverage file"),
        (METHYLKIT.replace("66.67", "66.7"), "line 4, column 'freqC': '66.7'.*no whole number"),
        (METHYLKIT.replace("25.00", "50.00"), "line 2, column 'freqT'.*more than 100"),
        (HEADER + "1.5\t1\t5\tF\t100\t1.00\t0.00\n", "not fractions"),
        (METHYLKIT.replace("coverage", "depth"), "line 1.*lacks 'coverage'"),
    ],
)
def test_faults_name_the_file_and_the_place(read, text, message):
    with pytest.raises(ValueError, match=f"faulty.*{message}"):
        read(faulty=text)


def test_a_file_cut_inside_its_last_count(read):
    with pytest.warns(DiscfdrWarning, match="line 4 has no line end"):
        read(a=BISMARK + "2\t11\t11\t0\t0\t1")


def test_files_with_different_coordinates(read):
    def sites(starts):
        return "".join(f"2\t{start}\t{start + 1}\t50\t1\t1\n" for start in starts)

    with pytest.raises(ValueError, match="zero_based"):
        read(a=BISMARK, b=sites([4, 5]))
    with pytest.warns(DiscfdrWarning, match="adjacent sites.*merge_CpG"):
        read(a=sites([3, 4]), b=sites(range(4, 4004, 4)))
    with pytest.warns(DiscfdrWarning, match="share no site.*'2', 'chr2'"):
        read(a=BISMARK, b="chr2\t5\t5\t50\t1\t1\n")


REPORT = "chr1\t10\t+\t3\t4\tCG\tCGT\nchr1\t11\t-\t0\t0\tCG\tCGA\n"
MODKIT = modkit_line(9, "h", 1, 3, 3) + modkit_line(9, "m", 3, 3, 1)
TRACK = 'track type="bedGraph" description="a CHG merged methylation levels"\n'


def test_each_tool_keeps_its_coordinates(read):
    assert as_dict(read(a=REPORT), "a") == {("chr1", 10): (3, 4), ("chr1", 11): (0, 0)}
    with_spaces = "".join("\t".join(x[:9]) + "\t" + " ".join(x[9:]) + "\n" for x in map(str.split, MODKIT.splitlines()))
    for text in (MODKIT, with_spaces, MODKIT.replace("\tm\t", "\tm,CG,0\t")):
        assert read(a=text).reset_index().to_numpy().tolist() == [["chr1", 9, 10, 3, 4]]
    assert as_dict(read({"modification": "h"}, a=MODKIT), "a") == {("chr1", 9): (1, 6)}
    merged = read(a=TRACK + "chr1\t9\t12\t66\t2\t1\nchr1\t30\t33\t0\t0\t7\n")
    assert merged.reset_index().to_numpy().tolist() == [["chr1", 9, 12, 2, 1], ["chr1", 30, 33, 0, 7]]


def test_files_that_count_from_zero_and_from_one(read):
    files = {"a": REPORT, "b": MODKIT, "c": TRACK + "chr1\t9\t10\t50\t1\t1\n"}
    with pytest.raises(ValueError, match="coordinates='one-based'"):
        read(**files)
    for coordinates, site in (("one-based", ("chr1", 10, 10)), ("zero-based", ("chr1", 9, 10))):
        assert read({"coordinates": coordinates}, **files).loc[site].tolist() == [3, 4, 3, 4, 1, 1]
    with pytest.warns(DiscfdrWarning, match="counts from 0.*may count from 1"):
        read(a=MODKIT, b="chr1\t9\t10\t50\t1\t1\n")
    with pytest.raises(ValueError, match="cannot be converted"):
        read({"coordinates": "one-based"}, a="chr1\t9\t10\t50\t1\t1\n")
    with pytest.raises(ValueError, match=r"no calls of 'a'.*'h', 'm'"):
        read({"modification": "a"}, a=MODKIT)


def test_samples_need_names():
    with pytest.raises(TypeError, match="map each sample name"):
        read_methylation(["a.cov"])
    with pytest.raises(ValueError, match="its own name"):
        read_methylation({1: "a.cov", "1": "b.cov"})
