"""Every parameter is described in `help()` and on its page, with its type; names are links."""

import inspect
import re

import pytest

from discfdr._docstrings import completed_from
from docs import function_pages, generate, links

DOCUMENTED = generate.documented_by_name()
FUNCTIONS = [name for name, documented in DOCUMENTED.items() if inspect.isfunction(documented)]


def page(name):
    return function_pages.page_of(name, DOCUMENTED[name])


def parameters(name):
    return [each for each in inspect.signature(DOCUMENTED[name]).parameters if each != "self"]


def types_on_page(name):
    return dict(re.findall(r"(?m)^\*\*``\**(\w+)``\*\*: (.+)\n: \S", page(name)))


def targets(text):
    return re.findall(r"\]\(([^)]*)\)", text)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_describes_exactly_the_parameters_of_the_signature(name):
    docstring = inspect.getdoc(DOCUMENTED[name])
    section = docstring.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    assert re.findall(r"(?m)^\**(\S.*)\n    \S", section) == parameters(name)
    assert not re.search(r"\{shared\}|As for `|other parameters", docstring)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_page_gives_each_parameter_a_type_without_private_names(name):
    types = types_on_page(name)
    assert list(types) == parameters(name)
    for words in types.values():
        capitalised = set(re.findall(r"\b[A-Z_]\w*", re.sub("`.*?`", "", words)))
        assert capitalised <= {"AnnData", "Axes", "DataFrame", "Series", "Path"}
        assert not re.search(r"ndarray|typing|\[", words)


@pytest.mark.parametrize(
    ("name", "parameter", "expected"),
    [
        ("discfdr.tl.compare_conditions", "adata", "AnnData"),
        ("discfdr.tl.compare_conditions", "sample_key", "str or list of str"),
        ("discfdr.tl.compare_conditions", "mask_var", "str, array of bool or `None` (default: `None`)"),
        ("discfdr.tl.compare_conditions", "test_options", "keyword arguments"),
        ("discfdr.pl.volcano", "ax", "Axes or `None` (default: `None`)"),
        ("discfdr.io.read_gmt", "path", "str or Path"),
        ("df.discfdr.fisher", "a", "label or list"),
        ("df.discfdr.negbinom", "outliers", '`"cap"` or `"keep"` (default: `"cap"`)'),
        ("df.discfdr.permutation", "groups", "dict of (label or list)"),
        ("df.discfdr.pi0", "method", 'str, function or dict of float (default: `"chen"`)'),
        ("discfdr.cond", "levels", "dict of label or `None` (default: `None`)"),
        ("discfdr.settings", "n_threads", "int"),
    ],
)
def test_types_and_defaults_are_spelled_out(name, parameter, expected):
    assert types_on_page(name)[parameter] == expected


def test_own_descriptions_replace_or_extend_the_shared_ones():
    def function(first, second, third, **others):
        """Summary.

        Parameters
        ----------
        third
            {shared}
            More.
        first
            Own.

        Returns
        -------
        Nothing.
        """

    shared = {"first": "One.", "second": "Two.", "third": "Three.", "unused": "Four.", "**others": "Five."}
    assert completed_from(shared)(function) is function
    assert function.__doc__ == (
        "Summary.\n\nParameters\n----------\nfirst\n    Own.\nsecond\n    Two.\nthird\n    Three.\n    More.\n"
        "**others\n    Five.\n\nReturns\n-------\nNothing."
    )


@pytest.mark.parametrize(
    ("docstring", "message"),
    [
        ("Summary.", r"does not describe \['taken'\]"),
        ("Summary.\n\nParameters\n----------\ntaken\n    Yes.\nrenamed\n    No.", r"describes \['renamed'\]"),
    ],
)
def test_a_docstring_that_disagrees_with_its_signature_is_refused(docstring, message):
    def function(taken):
        pass

    function.__doc__ = docstring
    with pytest.raises(TypeError, match=message):
        completed_from({})(function)


def test_a_function_that_has_lost_its_docstring_to_python_oo_is_left_alone():
    def function(taken):
        pass

    assert completed_from({})(function).__doc__ is None


@pytest.mark.parametrize(
    ("text", "own_name", "target"),
    [
        ("`discfdr.get.results`", "discfdr.tl.markers", "discfdr.get.results.md"),
        ("`rank_genes_groups`", "discfdr.get.results", "discfdr.tl.rank_genes_groups.md"),
        ("``df.discfdr.adjust``", "discfdr.tl.markers", "df.discfdr.adjust.md"),
        ("`DepthWarning`", "discfdr.tl.markers", "discfdr.DepthWarning.md"),
        ("`pi0`", "df.discfdr.regression", "df.discfdr.pi0.md"),
        ("`pi0`", "discfdr.pl.qq", "discfdr.pl.pi0.md"),
        ("See docs/reading.md.", "discfdr.io.read_counts", "../reading.md"),
    ],
)
def test_names_in_a_docstring_are_links(text, own_name, target):
    assert targets(links.in_docstring(text, own_name)) == [target]


@pytest.mark.parametrize("text", ["``pi0``", "``samples``", '"negbinom"', "`overview`", "`markers`"])
def test_columns_values_ambiguous_words_and_the_own_name_are_no_links(text):
    assert links.in_docstring(text, "discfdr.tl.markers") == text


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_page_links_to_existing_pages_and_never_from_a_parameter(name):
    text = page(name)
    for target in targets(text):
        assert target.removesuffix(".md") in DOCUMENTED or (generate.DOCS / target.removeprefix("../")).exists()
    assert not re.search(r"(?m)^\*\*.*\]\(", text)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_every_name_in_single_backticks_is_found(name):
    for word in re.findall(r"(?<!`)`([\w.]+)`(?!`)", inspect.getdoc(DOCUMENTED[name])):
        assert targets(links.in_docstring(f"`{word}`", name)) or name.endswith(word)


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("tl.markers", "discfdr.tl.markers"),
        ("discfdr.pl.volcano", "discfdr.pl.volcano"),
        ('get.results(adata, group="B")', "discfdr.get.results"),
        ("df.discfdr.enrich", "df.discfdr.enrich"),
        ("ReplicateWarning", "discfdr.ReplicateWarning"),
    ],
)
def test_qualified_names_in_a_guide_are_links(code, name):
    assert (
        links.in_guide(f"On [0, 1], `x[0]` and `{code}`.", "api") == f"On [0, 1], `x[0]` and [`{code}`](api/{name}.md)."
    )


@pytest.mark.parametrize(
    "text",
    [
        "`pi0`, `markers` and `settings`",
        "`sc.tl.rank_genes_groups`",
        "[`tl.markers`](anndata.md) and [see\n`get.results` there](anndata.md)",
        "```python\n# `tl.markers`\nx = 1  # `get.results`\n```",
        "## About `tl.markers`",
    ],
)
def test_bare_words_code_links_and_headings_of_a_guide_stay(text):
    assert links.in_guide(text, "api") == text
