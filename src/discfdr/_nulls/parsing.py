"""From stored texts back to nulls. The texts are input: nothing in them is trusted."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from discfdr._errors import ItemError
from discfdr._nulls.base import Exactness, NullSet
from discfdr._nulls.collection import Nulls
from discfdr._nulls.counts import ratio
from discfdr._nulls.counts.negbinom import BumpyNegbinomNull, is_log_concave
from discfdr._nulls.counts.stratified import StratifiedNull
from discfdr._nulls.listed import APPROXIMATE, CONTINUOUS, ListedNull
from discfdr._nulls.permutations.permutation import MonteCarloNull, PermutationNull
from discfdr._nulls.rank_sums.ranks import RankSumNull, SignedRankNull
from discfdr._nulls.replicates.averaged import AVERAGED_DISTRIBUTIONS, AveragedNulls
from discfdr._nulls.tabulated import Null, SingleNulls
from discfdr._types import Ints

MAX_TEXT_LENGTH = 10**7
# The text of a point takes at most 24 characters and a comma.
MAX_POINTS = MAX_TEXT_LENGTH // 25
MOST_BLOCKS = 20_000
_LISTS_BY_BLOCK = {*AVERAGED_DISTRIBUTIONS, StratifiedNull.syntax.name, RankSumNull.syntax.name}

_RATIO_DISTRIBUTIONS = {
    distribution.syntax.name: distribution
    for distribution in (ratio.HYPERGEOM, ratio.BINOM, ratio.POISSON, ratio.NEGBINOM)
}
_SINGLE_KINDS: tuple[type[Null], ...] = (
    BumpyNegbinomNull,
    StratifiedNull,
    RankSumNull,
    SignedRankNull,
    PermutationNull,
    MonteCarloNull,
    ListedNull,
)
_SINGLE_DISTRIBUTIONS = {kind.syntax.name: kind for kind in _SINGLE_KINDS}
SYNTAXES = {distribution.syntax.name: distribution.syntax for distribution in _RATIO_DISTRIBUTIONS.values()}
SYNTAXES |= {name: kind.syntax for name, kind in _SINGLE_DISTRIBUTIONS.items()}
SYNTAXES |= {name: distribution.syntax for name, distribution in AVERAGED_DISTRIBUTIONS.items()}
SYNTAXES |= {syntax.name: syntax for syntax in (CONTINUOUS, APPROXIMATE)}


def distribution_name(text: object) -> str | None:
    """The distribution that a text claims to name, without checking the rest."""
    name, bracket, _ = text.partition("(") if isinstance(text, str) else ("", "", "")
    return name if bracket and name in SYNTAXES else None


def exactness(text: object) -> Exactness:
    name = distribution_name(text)
    if text == APPROXIMATE.write("regression"):
        return Exactness.FITTED
    if name in AVERAGED_DISTRIBUTIONS or (name == APPROXIMATE.name and str(text).endswith("binom)")):
        return Exactness.ESTIMATED
    return Exactness.APPROXIMATE if name in (APPROXIMATE.name, ratio.NEGBINOM.syntax.name) else Exactness.EXACT


def _split(text: object) -> tuple[str, tuple[str, ...]]:
    name = distribution_name(text)
    if name is None or not isinstance(text, str):
        raise ValueError(f"it names none of the laws {', '.join(SYNTAXES)}")
    if len(text) > MAX_TEXT_LENGTH:
        raise ValueError(f"it is longer than {MAX_TEXT_LENGTH:,} characters")
    match = SYNTAXES[name].pattern.fullmatch(text)
    if match is None:
        raise ValueError(f"it does not have the form {SYNTAXES[name].template.replace('%s', '...')}")
    if name in _LISTS_BY_BLOCK and max(match[1].count(","), text.count("/")) >= MOST_BLOCKS:
        raise ValueError(f"it has more than {MOST_BLOCKS:,} blocks")
    return name, match.groups()


def parse(texts: Sequence[object]) -> tuple[Nulls, Ints]:
    """The distinct nulls, and each text's position among them. Raises an `ItemError` for a bad text.

    The order is: distributions in rows by name and alternative, then single nulls, then the continuous one.
    """
    rows: dict[tuple[str, str, int], dict[int, Sequence[str]]] = defaultdict(dict)
    singles: dict[int, Null] = {}
    continuous = []
    for i, text in enumerate(texts):
        try:
            name, fields = _split(text)
            if name in _RATIO_DISTRIBUTIONS and (name != "negbinom" or is_log_concave(*map(float, fields[1:3]))):
                rows[name, fields[-1], len(fields)][i] = fields[:-1]
            elif name in AVERAGED_DISTRIBUTIONS:
                numbers = ",".join(fields[:-1]).split(",")
                if tuple(field.count(",") + 1 for field in fields[:-1]) != AVERAGED_DISTRIBUTIONS[name].lengths(
                    len(numbers)
                ):
                    raise ValueError("its lists have the wrong lengths")
                rows[name, fields[-1], len(numbers)][i] = numbers
            elif name in _SINGLE_DISTRIBUTIONS:
                singles[i] = _SINGLE_DISTRIBUTIONS[name].read(*fields)
            else:
                continuous.append(i)
        except ValueError as error:
            raise ItemError(i, error.problem if isinstance(error, ItemError) else str(error)) from None

    found: list[tuple[list[int], NullSet, Ints]] = []
    for (name, alternative, _), members in sorted(rows.items()):
        columns = list(np.array(list(members.values()), dtype=float).T)
        try:
            if name in _RATIO_DISTRIBUTIONS:
                found.append(
                    (list(members), *ratio.RatioNulls.distinct(_RATIO_DISTRIBUTIONS[name], alternative, columns))
                )
            else:
                found.append(
                    (list(members), *AveragedNulls.distinct(AVERAGED_DISTRIBUTIONS[name], alternative, columns))
                )
        except ItemError as error:
            raise ItemError(list(members)[error.position], error.problem) from None
    if singles:
        found.append((list(singles), *SingleNulls.distinct(list(singles.values()))))

    positions, start = np.empty(len(texts), np.int64), 0
    for indices, part, codes in found:
        positions[indices] = start + codes
        start += len(part.sizes)
    positions[continuous] = start
    return Nulls(tuple(part for _, part, _ in found), CONTINUOUS.write() if continuous else ""), positions
