"""What is left to test of a term whose columns also span others, such as the intercept."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from discfdr._design.design import Design, Term
from discfdr._design.spans import can_tell, interaction, rank_beyond
from discfdr._types import Floats


def _beside_intercept(factor: Term) -> Floats:
    """The columns of some splines add up to 1."""
    columns = factor.columns
    sums = columns @ np.linalg.lstsq(columns, np.ones(len(columns)))[0]
    return columns[:, 1:] if np.allclose(sums, 1) else columns


def without_spanned_margins(tested: Term, others: list[Term], design: Design) -> Term:
    """In ``patient + time + response:time``, the last term holds ``response``, which the patients span already.

    Only whole margins go. A term of which any other part is lost stays confounded.
    """
    if tested.level is not None or can_tell(tested, others):
        return tested
    factors = [_beside_intercept(factor) for name, factor in design.factors.items() if name in tested.factors]
    *margins, whole = (
        Term(tested.name, interaction(chosen))
        for degree in range(1, len(factors) + 1)
        for chosen in combinations(factors, degree)
    )
    kept = [own for own in margins if rank_beyond(own, others) and not rank_beyond(own, [*others, tested])]
    return replace(tested, columns=np.hstack([own.columns for own in [*kept, whole]]))
