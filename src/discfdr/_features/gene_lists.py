"""The two inputs of ``enrich``: the sets, and each family's background with its selected genes."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from discfdr._errors import check_choice, listed, shown
from discfdr._frame import families
from discfdr._frame.columns import get_column, has_column, read_numbers, refuse_values
from discfdr._types import Columns, Ints, Mask
from discfdr._warnings import ArgumentWarning, FamilyWarning, warn

_BINS_PER_OCTAVE, _N_QUANTILES = 2, 20
# In lower case: ours, scanpy's, DESeq2's, edgeR's and limma's, and Seurat's two.
_FOLD_CHANGES = ("log2fc", "logfoldchanges", "log2foldchange", "logfc", "avg_log2fc", "avg_logfc")
_LIKE_A_CHANGE = re.compile(
    r"fold|lfc|fc\b|fc_|ratio\b|^(difference|diff|stat|statistic|scores?|t|z|beta|coef|effect|estimate)$"
)


class GeneSets(NamedTuple):
    names: pd.Index
    genes: pd.Index
    members: sparse.csr_array
    """Sets by genes: 1 or 0."""


class GeneList(NamedTuple):
    """One family's background, with each gene once."""

    names: pd.Index
    selected: Mask
    strata: Ints


@dataclass(frozen=True, kw_only=True)
class GeneLists:
    families: list[GeneList]
    keys: pd.DataFrame
    """A row for each family."""
    genes: pd.Index
    n_strata: int

    @property
    def by(self) -> list[Hashable]:
        return list(self.keys.columns)


def _as_text(names: Iterable[object]) -> tuple[Ints, pd.Index]:
    """Codes, -1 where missing, and the distinct names. As text, the ID 7157 meets "7157" from a file."""
    codes, distinct = pd.factorize(pd.Series(names))
    if distinct.dtype.kind == "f" and (distinct == distinct.to_numpy().round()).all():
        distinct = distinct.astype("int64")
    merged, texts = pd.factorize(pd.Index(distinct.astype(str), dtype=object))
    return np.append(merged, -1)[codes], texts


def read_sets(sets: object) -> GeneSets:
    if isinstance(sets, Mapping):
        for name, genes in sets.items():
            if isinstance(genes, str) or not isinstance(genes, Iterable):
                raise TypeError(f"The set {shown(name)} must be a list of genes, not {shown(genes)}.")
        pairs = [(name, gene) for name, genes in sets.items() for gene in genes]
        sets = pd.DataFrame(pairs, columns=["source", "target"])
    if not isinstance(sets, pd.DataFrame) or not {"source", "target"} <= set(sets.columns):
        raise TypeError(
            "sets must be a frame with the columns 'source' and 'target', or map each set's name to its genes. "
            "For a GMT file, pass discfdr.io.read_gmt(path)."
        )
    if "weight" in sets.columns and (n_against := int((pd.to_numeric(sets["weight"], errors="coerce") <= 0).sum())):
        warn(
            f"{n_against:,} rows of sets have a weight of 0 or less, as a repressor's targets do. enrich ignores "
            "weights, so these genes count for their set. Pass sets.query('weight > 0'), and test the others on their "
            "own with the opposite direction=.",
            ArgumentWarning,
        )
    (rows, names), (columns, genes) = pd.factorize(sets["source"]), _as_text(sets["target"])
    known = (rows >= 0) & (columns >= 0)
    members = sparse.csr_array((known[known], (rows[known], columns[known])), shape=(len(names), len(genes)))
    return GeneSets(pd.Index(names.tolist(), tupleize_cols=False), genes, members.astype(np.int64))


# Two lists of genes that share less than this of the shorter one probably name them differently.
_LEAST_SHARED = 0.2


def warn_if_apart(sets: GeneSets, lists: GeneLists) -> None:
    n_shared = int(sets.genes.isin(lists.genes).sum())
    if n_shared and n_shared >= _LEAST_SHARED * min(len(sets.genes), len(lists.genes)):
        return
    theirs, ours = sets.genes.difference(lists.genes, sort=False), lists.genes.difference(sets.genes, sort=False)
    message = (
        f"{n_shared:,} of the sets' {len(sets.genes):,} genes are in the frame. The sets have names such as "
        f"{listed(theirs[:3])}, and the frame such as {listed(ours[:3])}. Use the same kind of identifier, species and "
        "letter case in both; names= picks the frame's column."
    )
    if not n_shared:
        raise ValueError(message)
    warn(message, ArgumentWarning)


def _selection(frame: pd.DataFrame, label: Hashable, direction: str) -> tuple[Mask, Mask]:
    """Whether each row is selected, and whether it could have been."""
    check_choice("direction", direction, ("up", "down", "both"))
    marks = read_numbers(frame, label)
    possible = ~np.isnan(marks)
    problem = "is not True or False. Give selected= a boolean column, such as one made by assign(hit=frame.padj < 0.05)"
    refuse_values(frame, label, possible & (marks != 0) & (marks != 1), problem)
    prefix, selected = str(label).partition("reject")[0] if "reject" in str(label) else "", marks == 1
    if has_column(frame, prefix + "pvalue"):
        possible &= ~np.isnan(read_numbers(frame, prefix + "pvalue"))
    if has_column(frame, prefix + "min_pvalue"):
        possible &= read_numbers(frame, prefix + "min_pvalue") < 1
    if possible.any() and selected[possible].all():
        warn(
            f"Every row is selected by {shown(label)}, so the frame lacks its background, and the p-values mean "
            "nothing. Pass all genes that were tested, not only the hits.",
            FamilyWarning,
        )
    if direction != "both":
        selected &= _goes(frame, prefix, direction, selected & possible)
    if not (selected & possible).any():
        warn(
            f"No gene is selected by {shown(label)} with direction={direction!r}, so every p-value is 1.",
            ArgumentWarning,
        )
    return selected, possible


def _goes(frame: pd.DataFrame, prefix: str, direction: str, selected: Mask) -> Mask:
    """Whether each row goes this way. A plain list of genes, without any change, counts as "up"."""
    columns = {label: str(label).lower() for label in frame.columns}
    named = [prefix + "log2fc", *(x for name in _FOLD_CHANGES for x in columns if columns[x] == prefix.lower() + name)]
    present = [label for label in dict.fromkeys(named) if has_column(frame, label)]
    is_empty = bool(present) and get_column(frame, present[0]).isna().all()
    if is_empty and has_column(frame, prefix + "log2fc_low") and selected.any():
        raise ValueError(
            f"Column {shown(present[0])} is empty: a term of several columns, such as a factor with three levels, goes "
            "neither up nor down. Pass direction='both', or test two levels, as in contrast=(column, level, reference)."
        )
    if is_empty and has_column(frame, prefix + "direction"):
        present = [prefix + "direction"]  # as after ranks of negative values
    if present:
        changes = read_numbers(frame, present[0])
        problem = "gives no direction for a selected gene. Fill it in, or pass direction='both'"
        refuse_values(frame, present[0], selected & np.isnan(changes), problem)
        return changes * (1 if direction == "up" else -1) > 0
    if direction == "down":
        raise ValueError(
            f"direction='down' needs the column {prefix + 'log2fc'!r}. Without it, mark those rows yourself."
        )
    if alike := [label for label, name in columns.items() if _LIKE_A_CHANGE.search(name)]:
        warn(
            f"There is no column {prefix + 'log2fc'!r}, so every selected gene counts as going up. If "
            f"{shown(alike[0])} holds the log fold changes, rename it to {prefix + 'log2fc'!r}; or pass "
            "direction='both'.",
            ArgumentWarning,
        )
    return np.ones(len(frame), bool)


def _strata(frame: pd.DataFrame, match: Hashable | pd.Series, names: pd.Index, rows: Ints) -> Ints:
    """For these rows, whose genes have these names."""
    if isinstance(match, pd.Series):
        codes, known = _as_text(match.index)
        pairs = pd.DataFrame({"gene": codes, "value": match.array})[codes >= 0].drop_duplicates()
        if (repeated := pairs["gene"].duplicated()).any():
            raise ValueError(f"match has several values for {shown(known[pairs['gene'][repeated].iloc[0]])}. Keep one.")
        values = pairs["value"].set_axis(known[pairs["gene"]]).reindex(names)
    else:
        values = get_column(frame, match).iloc[rows]
    if (lacking := values.isna().to_numpy()).any():
        raise ValueError(f"match has no value for the gene {shown(names[lacking.argmax()])}. Give one for every gene.")
    if values.dtype.kind in "iuf" and values.min() < 0:  # octaves need a scale that starts at 0
        values = (values.rank(method="min") - 1) * _N_QUANTILES // len(values)
    elif values.dtype.kind in "iuf":
        values = np.floor(_BINS_PER_OCTAVE * np.log2(np.maximum(values.to_numpy(float), 1e-300)))
    return pd.factorize(values, sort=True)[0]


def read_lists(
    frame: pd.DataFrame,
    *,
    selected: Hashable,
    direction: str,
    names: Hashable,
    by: Columns,
    match: Hashable | pd.Series,
) -> GeneLists:
    if names is None and has_column(frame, "names") and frame.index.dtype.kind == "i":
        names = "names"  # as in the frame of `get.results`
    if names is None and frame.index.nlevels > 1:
        raise ValueError(
            f"The index has the levels {listed(frame.index.names)}. Say with names= which holds the genes."
        )
    codes, genes = _as_text(frame.index if names is None else families.key_column(frame, names))
    is_selected, possible = _selection(frame, selected, direction)
    rows, labels = np.flatnonzero(possible & (codes >= 0)), families.by_labels(frame, by)
    strata = np.zeros(len(rows), np.int64) if match is None else _strata(frame, match, genes[codes[rows]], rows)
    groups = families.number_groups(frame, labels)[0] if labels else np.zeros(len(frame), np.int64)
    table = pd.DataFrame(
        {"family": groups[rows], "gene": codes[rows], "selected": is_selected[rows], "stratum": strata}
    )
    if (repeated := table.duplicated(["family", "gene"])).any():
        table = table.drop_duplicates()
        if (repeated := table.duplicated(["family", "gene"])).any():
            raise ValueError(
                f"The gene {shown(genes[table['gene'][repeated].iloc[0]])} has rows that disagree on "
                f"{shown(selected)}{'' if match is None else ' or match'}. If the frame holds several comparisons, "
                "name their column with by=, such as by='group'; otherwise keep one row of each gene."
            )
    if table.empty:
        raise ValueError("The frame has no testable gene to serve as the background. Pass all tested genes.")
    parts = [part for _, part in table.groupby("family")]
    firsts = rows[[part.index[0] for part in parts]]
    return GeneLists(
        families=[GeneList(genes[x["gene"]], x["selected"].to_numpy(), x["stratum"].to_numpy()) for x in parts],
        keys=pd.DataFrame({x: families.key_column(frame, x)[firsts] for x in labels}, pd.RangeIndex(len(parts))),
        genes=genes,
        n_strata=int(strata.max()) + 1,
    )
