"""Over-representation of gene sets among selected genes: Fisher's test for each set, or its stratified form."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from discfdr._errors import check_choice, check_whole, listed
from discfdr._features.gene_lists import GeneList, GeneLists, GeneSets, read_sets, warn_if_apart
from discfdr._frame.columns import naming_rows
from discfdr._frame.ownership import TEST_COLUMNS
from discfdr._frame.results import as_frame
from discfdr._methods.fisher import cmh, fisher
from discfdr._nulls.syntax import ALTERNATIVES
from discfdr._types import Ints

_COLUMNS = ("set", "size", "hits", "expected", "genes")


def enrich(lists: GeneLists, sets: object, *, min_size: int, max_size: int | None, alternative: str) -> pd.DataFrame:
    check_choice("alternative", alternative, ALTERNATIVES)
    low = check_whole("min_size", min_size, 1)
    high = np.inf if max_size is None else check_whole("max_size", max_size, low)
    if clashes := [label for label in lists.by if label in (*_COLUMNS, *TEST_COLUMNS, "log2fc")]:
        raise ValueError(f"The result has its own column {listed(clashes)}, so by= cannot use that name. Rename it.")
    known = read_sets(sets)
    warn_if_apart(known, lists)
    tallies = [_SetCounts.of(known, own, lists.n_strata, (low, high)) for own in lists.families]
    described = pd.concat([tally.described for tally in tallies], ignore_index=True)
    if described.empty:
        raise ValueError(f"No set has from {low} to {high} genes in the background. Widen min_size and max_size.")
    keys = lists.keys.iloc[np.repeat(np.arange(len(tallies)), [len(tally.described) for tally in tallies])]
    tested = _test(np.concatenate([tally.tables for tally in tallies]), alternative)
    parts = [described[["set"]], keys.reset_index(drop=True), described.drop(columns="set"), tested]
    return pd.concat(parts, axis=1)


@dataclass(frozen=True)
class _SetCounts:
    """The sets that one family tests."""

    described: pd.DataFrame
    tables: Ints
    """Sets by strata: the set's selected genes, its others, and the same two for all genes."""

    @classmethod
    def of(cls, sets: GeneSets, genes: GeneList, n_strata: int, sizes: tuple[float, float]) -> "_SetCounts":
        columns = sets.genes.get_indexer(genes.names)
        inside, cells = np.flatnonzero(columns >= 0), 2 * genes.strata + ~genes.selected
        marks = (np.ones(len(inside), np.int64), (columns[inside], cells[inside]))
        counts = (sets.members @ sparse.csr_array(marks, shape=(len(sets.genes), 2 * n_strata))).toarray()
        rows = np.flatnonzero((sizes[0] <= counts.sum(axis=1)) & (counts.sum(axis=1) <= sizes[1]))
        counts = counts[rows].reshape(len(rows), n_strata, 2)
        totals = np.bincount(cells, minlength=2 * n_strata).reshape(n_strata, 2)

        chosen = inside[genes.selected[inside]]
        hits, names = sets.members[rows][:, columns[chosen]].sorted_indices(), genes.names[chosen].tolist()
        named = [names[i] for i in hits.indices.tolist()]
        described = {
            "set": sets.names[rows],
            "size": counts.sum(axis=(1, 2)),
            "hits": counts[:, :, 0].sum(axis=1),
            "expected": (counts.sum(axis=2) * (totals[:, 0] / np.maximum(totals.sum(axis=1), 1))).sum(axis=1),
            "genes": [", ".join(named[start:stop]) for start, stop in pairwise(hits.indptr.tolist())],
        }
        return cls(pd.DataFrame(described), np.concatenate([counts, np.broadcast_to(totals, counts.shape)], axis=2))


def _test(tables: Ints, alternative: str) -> pd.DataFrame:
    if tables.shape[1] == 1:
        test, tables = fisher, tables[:, 0]
    else:  # emptying the strata that say nothing lets many sets share a null
        test, tables = cmh, tables * (tables[:, :, :2].any(axis=2) & (tables[:, :, 2] > 0))[:, :, None]
    hits, others, all_hits, all_others = np.moveaxis(tables, -1, 0).copy()
    rows = pd.RangeIndex(len(tables))
    with naming_rows(pd.DataFrame(index=rows), slice(None), "Cannot test the sets"):
        return as_frame(rows, test(hits, all_hits, others, all_others, alternative), ["log2fc"])
