"""Sample sheets as spreadsheets save them, read with pandas."""

import io

import pandas as pd
import pytest

from tests._design.test_designs import SAMPLES, run
from tests._design.typed import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::discfdr.SmallDesignWarning")
SHEET = SAMPLES[["age", "site", "drug"]].rename_axis("sample")
CSV = SHEET.to_csv()


def read(text, **options):
    return pd.read_csv(io.BytesIO(text.encode()), **options)


@pytest.mark.parametrize("index_col", [0, None])
@pytest.mark.parametrize(("separator", "decimal"), [(";", "."), (";", ","), ("\t", "."), ("|", ".")])
def test_the_wrong_separator_is_named(separator, decimal, index_col):
    text = SHEET.to_csv(sep=separator, decimal=decimal)
    with pytest.raises(ValueError, match="wrong separator") as caught:
        run(read(text, index_col=index_col))
    assert f"sep={separator!r}" in str(caught.value)


@pytest.mark.parametrize(
    ("title", "index_col"),
    [("Study 7,,,", 0), ("Study 7,,,", None), (",,,", 0), ("Study, 2024", None), ("Study", None)],
)
def test_a_title_row_is_named(title, index_col):
    with pytest.raises(ValueError, match=r"title or an empty row.*skiprows=1"):
        run(read(f"{title}\n{CSV}", index_col=index_col))


@pytest.mark.parametrize("n_rows", [1, 3])
@pytest.mark.parametrize(("row", "options"), [(",,,\n", {}), (" , , , \n", {}), (",,,\n", {"keep_default_na": False})])
def test_blank_rows_are_named_with_a_remedy(row, options, n_rows):
    samples = read(CSV + row * n_rows, index_col=0, **options)
    with pytest.raises(ValueError, match=rf"blank rows \({n_rows} of") as caught:
        run(samples)
    mended = eval(str(caught.value).rpartition("Pass ")[2].rstrip("."), {"samples": samples})
    assert_same(run(mended.astype({"age": float})), run())


def test_a_row_without_a_name_is_named():
    with pytest.raises(ValueError, match=r"rows without a name \(2 of 14\)"):
        run(read(CSV + ",50,x,no\n" * 2, index_col=0))


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CSV,
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", ",,\n"),
        CSV.replace("\n", "\n\n"),
        CSV.replace("sample,age,site,drug", "sample, age, site ,drug "),
    ],
)
def test_harmless_forms_give_the_clean_result(text):
    assert_same(run(read(text, index_col=0)), run())
