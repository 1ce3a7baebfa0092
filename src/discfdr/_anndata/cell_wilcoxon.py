"""``test="wilcoxon"`` on cells: from their ranks to a tested frame for each comparison."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from discfdr._anndata.cell_ranks import Cells, Layout, Ranker, Ranks
from discfdr._anndata.contrast import Contrast
from discfdr._anndata.sums import check_room
from discfdr._anndata.thinning import random_keys
from discfdr._errors import check_flag
from discfdr._exact import effect, ranked
from discfdr._frame.columns import naming_rows
from discfdr._frame.results import Output
from discfdr._types import Floats, Ints

if TYPE_CHECKING:
    from discfdr._anndata.study import Study


class CellWilcoxon:
    def __init__(self, study: "Study", divisors: Floats) -> None:
        self._study, self._divisors = study, np.where(divisors > 0, divisors, 1.0)
        self._genes = pd.DataFrame(index=study.source.genes[study.mask])
        self._ranker = Ranker(study.counts, study.used, study.mask, study.survey.n_values)
        self._log_scale = 0.0 if study.options.matches else study.survey.log_scale
        exact = study.test_options.get("exact")
        self._exact = None if exact is None else check_flag("exact", exact)
        names = (study.source.cells, self._genes.index)
        self._cell_keys, self._gene_keys = (
            random_keys(index, seed) if study.options.matches else np.zeros(len(index), np.uint64)
            for index, seed in zip(names, (study.seed, 0), strict=True)
        )

    def test(self, contrasts: list[Contrast], *, against_rest: bool) -> Iterator[pd.DataFrame]:
        study = self._study
        if against_rest and not study.options.matches:  # all comparisons rank the same values
            comparison_of_group = np.full(len(study.names), -1)
            comparison_of_group[[contrast.group for contrast in contrasts]] = np.arange(len(contrasts))
            units = np.arange(len(study.group_of_unit))
            yield from self._test(
                units, np.ones(len(units)), study.stratum_of_unit, comparison_of_group[study.group_of_unit]
            )
            return
        for contrast in contrasts:
            n = contrast.n_strata
            shares = study.depths(contrast).kept_shares() if study.options.matches else np.ones(2 * n)
            yield from self._test(contrast.cell, shares, np.tile(np.arange(n), 2), np.repeat([0, -1], n))

    def _test(self, label_of_unit: Ints, shares: Floats, blocks: Ints, comparisons: Ints) -> Iterator[pd.DataFrame]:
        """The last three arrays are per label."""
        options = self._study.options
        check_room(len(blocks), len(self._genes))
        labels = np.append(label_of_unit, -1)[self._study.units.of_cell]
        layout = Layout(blocks, comparisons, np.bincount(labels[labels >= 0]), self._log_scale)
        cells = Cells(labels, shares[labels], self._divisors * shares[labels], self._cell_keys)
        ranks = self._ranker.rank(cells, layout, self._gene_keys)

        first = np.zeros((comparisons.max() + 2, blocks.max() + 1), np.int64)
        np.add.at(first, (comparisons, blocks), layout.sizes)
        sizes = np.stack([first[:-1], first.sum(axis=0) - first[:-1]])
        with naming_rows(self._genes, slice(None), "Cannot test the genes"):
            results = ranked.rank_sums(ranks.ties, ranks.sums, sizes, options.alternative, self._exact)
            for tested, log2fc in zip(results, _fold_changes(ranks, layout, sizes), strict=True):
                yield Output(self._genes, "", ["log2fc", "direction"]).write(
                    replace(tested, log2fc=log2fc), slice(None)
                )


def _fold_changes(ranks: Ranks, layout: Layout, sizes: Ints) -> Iterator[Floats]:
    """Of the means, with the gene's smallest value as the pseudo-count."""
    totals, smallest = ranks.totals[:, :-1], ranks.totals[:, -1]
    by_block = np.column_stack([totals[:, layout.blocks == b].sum(axis=1) for b in range(sizes.shape[2])])
    for comparison in range(sizes.shape[1]):
        own, first = np.flatnonzero(layout.comparisons == comparison), np.zeros(by_block.shape)
        first[:, layout.blocks[own]] = totals[:, own]
        yield effect.log2_stratified_ratio(
            first, np.maximum(by_block - first, 0), sizes[0, comparison], sizes[1, comparison], smallest
        )
