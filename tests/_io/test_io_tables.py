"""Plain tables, as people save them."""

import datetime
import gzip
import io
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from discfdr import DiscfdrWarning
from discfdr.io import read_counts

CLEAN = "gene,ctrl,Müller\nNA,1200,0\nNaN,3,14\n1e5,0,7\n0012,25,100000\n"
EXPECTED = pd.DataFrame(
    {"ctrl": [1200, 3, 0, 25], "Müller": [0, 14, 7, 100000]},
    index=pd.Index(["NA", "NaN", "1e5", "0012"], name="feature"),
)


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_counts(path, **options)

    return run


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


SAVED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", "   ").replace("\n", " \n"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": 'Table 1: "raw counts\n\n' + CLEAN,
    "padded title": "Counts,,\nRows,4,\n,,\n" + CLEAN,
    "merged group names": ",both,\n" + CLEAN,
    "comments": "# made on 1,2,3\n#" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "no-break spaces": CLEAN.replace(",", "\u00a0,"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "R's short header": CLEAN.removeprefix("gene,").replace(",", "\t"),
    "R's short header under a title": "Counts\n" + CLEAN.removeprefix("gene,"),
    "unnamed first column": CLEAN.removeprefix("gene"),
    "row numbers": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "separator after the rows": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "separators after one row": CLEAN.replace("1200,0", "1200,0,,"),
    "decimal zeros": CLEAN.replace("1200", "1200.0").replace("100000", "1e+05"),
    "grouped by spaces": CLEAN.replace("1200", "1 200"),
    "grouping that a decimal settles": CLEAN.replace(",", ";").replace("1200", "1.200").replace(";14", ";14,0"),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_frame(read, form):
    assert_frame_equal(read(SAVED[form]), EXPECTED)


@pytest.mark.parametrize("name", ["pasilla_gene_counts.tsv", "soilrep_counts.csv.gz", "airway.csv.gz", "amnesia.csv"])
def test_public_tables_equal_pandas(shared, name):
    path = shared / "data" / name
    expected = pd.read_csv(path, sep="\t" if name.endswith("tsv") else ",", index_col=0, keep_default_na=False)
    assert_frame_equal(read_counts(path), expected.rename_axis("feature"))


def test_code_pages(read):
    with pytest.warns(DiscfdrWarning, match="line 1 is not UTF-8.*Müller.*encoding="):
        assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    with pytest.warns(DiscfdrWarning, match="line 6 is not UTF-8"):
        mixed = read(CLEAN.encode() + "é,1,2\n".encode("cp1252"))
    assert (mixed.columns[1], mixed.index[-1]) == ("Müller", "é")
    assert read("gene,опыт\ng,1\n".encode("cp1251"), encoding="cp1251").columns.tolist() == ["опыт"]


def test_workbooks(read):
    rows = [["Counts"], [], ["gene", *EXPECTED], *(list(row) for row in EXPECTED.itertuples(name=None))]
    assert_frame_equal(read(workbook(about=[["Read me"]], counts=rows)), EXPECTED)
    assert_frame_equal(read(workbook(counts=[[None, None, *row] for row in rows])), EXPECTED)
    two = workbook(other=[["gene", "a"], ["g", 1.234]], counts=rows)
    assert_frame_equal(read(two, sheet="counts"), EXPECTED)
    assert read(two, sheet="other", round=True)["a"].tolist() == [1]
    with pytest.raises(ValueError, match="sheet=: 'other', 'counts'"):
        read(two)
    with pytest.raises(ValueError, match=r"line 8, column 'ctrl': '#DIV/0!'"):
        read(workbook(counts=[*rows, ["g", "#DIV/0!", 1]]))
    with pytest.warns(DiscfdrWarning, match="line 8.*dates.*'2024-03-01'"):
        read(workbook(counts=[*rows, [datetime.datetime(2024, 3, 1), 1, 1]]))


def test_a_workbook_names_its_extra(read, monkeypatch):
    content = workbook(counts=[["gene", "a"], ["g", 1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="excel"):
        read(content)


def test_an_archive_is_no_workbook(read):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("counts.csv", CLEAN)
    with pytest.raises(ValueError, match="zip archive"):
        read(stream.getvalue())


@pytest.mark.parametrize("name", ["1-Mar", "Sep-07", "02. Sep", "2021-03-01", "3/1/2021", "44256"])
def test_dates_get_a_warning_and_stay(read, name):
    with pytest.warns(DiscfdrWarning, match=f"line 4.*dates.*{name}"):
        assert read(f"gene,a\nMARCH2,1\nSEPT7,2\n{name},3\n").index.tolist() == ["MARCH2", "SEPT7", name]


def test_duplicates_get_a_warning_and_stay(read):
    with pytest.warns(DiscfdrWarning, match="line 4: duplicate feature.*'g'"):
        assert list(read("gene,a\ng,1\nh,2\ng,3\n")["a"].items()) == [("g", 1), ("h", 2), ("g", 3)]
    with pytest.warns(DiscfdrWarning, match="duplicate sample.*'a'"):
        assert list(read("gene,a,a\ng,1,2\n").iloc[0].items()) == [("a", 1), ("a", 2)]


@pytest.mark.parametrize("header", ["gene,1,2", ",1,2", "1,2"])
def test_samples_may_be_named_by_numbers(read, header):
    assert read(f"{header}\ng,5,6\nh,7,8\n").to_dict("list") == {"1": [5, 7], "2": [6, 8]}


def test_annotation_is_not_data(read):
    text = "id,symbol,Chr,Start,End,gene_length,Entrez ID,about,a,b\n0012,7SK,1,10,90,81,7157,x,1,2\n"
    assert read(text).to_dict("index") == {"0012": {"a": 1, "b": 2}}
    assert read("a,b,gene\n1,2,g\n").to_dict("index") == {"g": {"a": 1, "b": 2}}


@pytest.mark.parametrize("name", ["GC", "Total", "end", "a_TPM", "target"])
def test_a_doubtful_column_is_left_out_aloud(read, name):
    text = f"gene,a,{name}\ng,1,2\n"
    with pytest.warns(DiscfdrWarning, match=f"left out '{name}'.*columns="):
        assert read(text).columns.tolist() == ["a"]
    assert read(text, columns=[name, "a"]).to_numpy().tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("gene,a\ng,1\nTotal,1\n", "line 3.*'Total' was left out", {"a": [1]}),
        ("a,b\n1,2\n", "first column, 'a', holds numbers", {"b": [2]}),
        ("gene,x,about,a\ng,9,y,1\n", "'x' was read as a sample", {"x": [9], "a": [1]}),
        ("gene,a,b\ng,1,\nh,NA,2\n", r"line 3, column 'a'.*missing.*2 such", {"a": [1, None], "b": [None, 2]}),
    ],
)
def test_guesses_are_announced(read, text, message, expected):
    with pytest.warns(DiscfdrWarning, match=message):
        assert read(text).to_dict("list") == expected


@pytest.mark.parametrize("mark", ".,")
def test_a_mark_before_three_digits_is_ambiguous(read, mark):
    text = f"gene;a\ng;7\nh;2{mark}000\n"
    with pytest.raises(ValueError, match=f"line 3, column 'a': '2{mark}000'.*thousands.*decimal="):
        read(text, round=True)
    assert read(text, decimal=mark)["a"].tolist() == [7, 2]
    assert read(text, decimal=".,".replace(mark, ""))["a"].tolist() == [7, 2000]
    assert read(f"{text}i;0{mark}75\n", round=True)["a"].tolist() == [7, 2, 1]
    assert read(f"{text}i;1{mark}000{mark}000\n")["a"].tolist() == [7, 2000, 10**6]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("gene,a,b\n", "no row of a name and numbers"),
        ("gene,a,b\ng,1,2\nh,3,4\ni,5", "line 4 has 2 field.*cut short"),
        ("gene,a,b\ng,1\nh,3,4\ni,5,6\n", "line 2 has 2 field"),
        ("gene,a,b\ng,1,200,2\nh,3,4\ni,5,6\n", "line 2 has 4 field"),
        ("gene,a,b\ng,1,2\nh,3,4\n\ni,5,600,7\n", "line 5 has 4 field"),
        ("gene,a\ng,1,200\nh,3,400\n", "line 2 looks like data"),
        ("g,1,2\nh,3,4\n", "line 1 looks like data"),
        ('gene,a,b\n"g,1,2\nh",3,4\ni,5,6\n', "line 2 opens a quote"),
        ('gene,a,b\ng,1,2\n"h,3,4\n', "line 3 opens a quote"),
        ('gene,a,b\n"g\nh",1,2\n\ni,-3,4\n', "line 5, column 'a': '-3' is negative"),
        ("gene a\ng\t\t0 1\nh 2\ni 3\n", "line 2 has 3 field"),
        ("gene\ta\nE 1\t5\nE 2\t6\nE 3 7\n", "line 4 has 1 field"),
        ("gene,a,b\ng,x,2\nh,3,4\n", "line 2, column 'a': 'x' is not a number"),
        ("gene,a,b\ng,1,2 reads\nh,3,4 reads\n", "line 2, column 'b': '2 reads'"),
        ("gene,a,b\ng,1,inf\nh,3,4\n", "line 2, column 'b': 'inf'"),
        ("gene,a,b\nunit,reads,reads\nh,3,4\n", "line 2, column 'a': 'reads'"),
        ("gene,a\ng,99999999999999999999\n", "line 2, column 'a'.*past the limit"),
        ("gene,a\ng,1.5\n", "line 2, column 'a': '1.5'.*round=True"),
        ("gene;a\ng;1.5\nh;2.5\ni;2,5\n", "line 4, column 'a': '2,5'.*decimal mark"),
        ("gene,a\ng,1\n,2\n", "line 3.*no name for a feature"),
        ("gene,length\ng,1\n", "no column of counts"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (CLEAN.encode("utf-16-le"), "UTF-16 without a byte-order mark"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*was skipped")
def test_faults_name_the_file_and_the_place(read, content, message):
    with pytest.raises(ValueError, match=f"table.txt.*{message}"):
        read(content)


def test_a_fault_deep_in_a_long_file(read):
    rows = ["g,1,1\n"] * 300_000  # pandas infers types chunk by chunk
    with pytest.raises(ValueError, match="line 300002, column 'a': 'x'"):
        read("".join(["gene,a,b\n", *rows, "last,x,1\n"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["x"]}, "no column 'x'.*'ctrl'"),
        ({"columns": []}, "columns is empty"),
        ({"strand": "reverse"}, "STAR"),
        ({"strand": 2}, "Unknown strand"),
        ({"decimal": ";"}, "Unknown decimal"),
        ({"round": "no"}, "True or False"),
        ({"sheet": "a"}, "not an .xlsx"),
        ({"encoding": "ascii"}, "not ascii text"),
    ],
)
def test_options_are_checked(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, **options)
