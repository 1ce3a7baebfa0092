"""A warning about cells whose two groups come from different samples. It reads all of ``obs``."""

import numpy as np

from discfdr._design.diagnostics import RowsBySample, is_about_samples, rows_by_sample
from discfdr._design.labels import Labels
from discfdr._design.sheet import Sheet
from discfdr._design.subjects import identifies
from discfdr._errors import first_few
from discfdr._warnings import ReplicateWarning, warn

# The share of a group's cells that would have to move to other samples to match the other group. Cell types always vary
# somewhat between donors, which must not warn: 60% of some donors' cells and 40% of the others' give 0.2.
_NOTABLE_MISMATCH = 1 / 3
# If the cells of a sample were copies, the difference between the groups would vary this many times as much as the test
# assumes. Random labels give under 1 on average, however small the group and large its mismatch.
_NOTABLE_INFLATION = 10
_MOST_GROUPS_NAMED = 8


def _mismatch(rows: RowsBySample, sheet: Sheet) -> float:
    """Within the strata. It is 0 if chance could explain it, or if no sample has both groups to compare."""
    group = sheet.group[rows.unit]
    block = np.where(group >= 0, sheet.block[rows.unit], 0)
    in_group, in_reference = rows.n_rows * (group == 0), rows.n_rows * (group == 1)
    if not (np.bincount(rows.sample, in_group) * np.bincount(rows.sample, in_reference)).any():
        return 0.0
    n_in_block = np.bincount(block, in_group + in_reference)
    share = np.bincount(block, in_group) / np.maximum(n_in_block, 1)
    surplus = np.bincount(rows.sample, in_group - (in_group + in_reference) * share[block])
    variance = np.sum(n_in_block * share * (1 - share))
    if np.sum(surplus**2) <= _NOTABLE_INFLATION * variance:
        return 0.0
    return float(np.abs(surplus).sum() / (2 * variance))


def check_groups_share_samples(labels: Labels, sheets: list[Sheet]) -> None:
    """Of several columns, the one with the largest mismatch is named, since its strata mend the most."""
    keys = [key for key in labels.obs.columns if is_about_samples(key) or identifies(key, "batch")]
    mismatches = {
        key: {sheet.title: _mismatch(rows, sheet) for sheet in sheets}
        for key, rows in rows_by_sample(labels, keys, sheets)
    }
    if not mismatches:
        return
    key = max(mismatches, key=lambda key: max(mismatches[key].values()))
    uneven = [f"{title!r} ({share:.0%})" for title, share in mismatches[key].items() if share > _NOTABLE_MISMATCH]
    if uneven:
        strata = [*labels.strata, key] if labels.strata else key
        warn(
            f"Some groups are spread over {key!r} unlike their reference; this share of their cells would have to move "
            f"to match it: {first_few(uneven, _MOST_GROUPS_NAMED)}. Differences from one {key!r} to the next then pass "
            f"for discoveries. Pass strata={strata!r}, which compares the cells within each.",
            ReplicateWarning,
        )
