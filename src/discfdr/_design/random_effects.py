"""``(1 | subject)``: reading it from a formula, and which random effect a contrast then needs."""

import re
from dataclasses import replace

import numpy as np

from discfdr._design.aliases import Aliases
from discfdr._design.design import Design, DesignError, Term
from discfdr._design.model import Model, RandomEffect
from discfdr._design.spans import LEFT_OVER, Span, can_tell, indicators, rank_beyond
from discfdr._errors import listed
from discfdr._types import Floats, Ints
from discfdr._warnings import DesignWarning, ReplicateWarning, warn

_TERM = re.compile(r"(?<![\w.])\(([^()|]*)\|+((?:[^()|]|\([^()]*\))*)\)")


def split_off(text: str, aliases: Aliases) -> tuple[str, str | None]:
    """The formula without its random term, and the subjects' column. `text` has aliases."""
    found = [x for x in _TERM.finditer(text) if text.count("(", 0, x.start()) == text.count(")", 0, x.start())]
    if not found:
        return text, None
    term, *further = found
    effect, subject = (aliases.written(part.strip()) for part in term.groups())
    if further:
        raise ValueError(
            f"The design has {len(found)} random terms, and can have one. Keep that of the largest unit that is "
            "replicated, such as the patient and not the biopsy. Write a batch as a plain term."
        )
    if effect != "1":
        raise ValueError(
            f"Random slopes need not be written. Write (1 | {subject}): for a comparison within subjects, that allows "
            "for their different responses too."
        )
    if not re.fullmatch(r"\w+|C\(\w+\)", term[2].strip()):
        raise ValueError(f"(1 | {subject}) must name one column. Make a column with a label for each subject.")
    before, after = text[: term.start()].rstrip(), text[term.end() :].lstrip()
    if before[-1:] not in ("", "+") or after[:1] not in ("", "+"):
        raise ValueError(f"(1 | {subject}) must stand on its own. Add it to the other terms with +.")
    return f"{before} 1 {after}", (aliases.keys_in(term[2]) or [subject])[0]


def with_subjects(model: Model, tested: Term, others: list[Term], design: Design) -> Model:
    """`model` is that of the fixed terms."""
    subject, n_samples = design.subject, len(model.labels)
    if subject is None or subject.level is None:
        return model
    is_within, with_fixed_subjects = can_tell(tested, [*others, subject]), [*design.terms, subject]
    rank = Span.of(with_fixed_subjects, n_samples).rank
    if not is_within:
        _check_subjects_are_replicated(model, subject.name, subject.level, rank - model.design.rank)
    elif model.n_tested > 1:
        _check_joint_test(tested, others, subject, subject.level)
    elif (slope := _response(tested, others, design, subject)) is not None:
        fixed = Model.of(model.labels, tested, [*others, subject], with_fixed_subjects)
        return replace(fixed, random=RandomEffect(subject.level, slope))

    if rank == n_samples:
        has_repeats = subject.level.max() + 1 < n_samples
        warn(
            f"{'Too few samples share' if has_repeats else 'No two samples share'} their {subject.name!r} to tell how "
            f"much a subject's samples vary, so they are fitted as independent. Leave (1 | {subject.name}) out, or "
            "name the column in which the samples of one subject have the same label.",
            DesignWarning,
        )
    return model if rank in (n_samples, model.design.rank) else replace(model, random=RandomEffect(subject.level, None))


def _check_subjects_are_replicated(model: Model, name: str, subject: Ints, residual_df: int) -> None:
    if residual_df == 0:
        raise DesignError(
            "one subject a level",
            f"{model.term!r} is compared between subjects, and the design leaves no two of {name!r} to compare with "
            "each other, as when each level has one. Its effect cannot be told from that of the subjects. Add "
            "subjects, merge levels, or leave out a term.",
        )
    if model.level is not None and subject.max() + 1 < len(subject):
        levels = [model.level == level for level in range(model.level.max() + 1)]
        if alone := [own for own in levels if own.sum() > 1 and len(set(subject[own])) == 1]:
            warn(
                f"A tested level of {model.term!r} rests on a single {name!r}, with the samples "
                f"{listed(np.fromiter(model.labels, object)[alone[0]][:5])}. A discovery cannot be told from a quirk "
                "of that subject. Merge the level with another, or leave it out.",
                ReplicateWarning,
            )


def _within_subjects(tested: Term, others: list[Term], subject: Term) -> Floats:
    """How the tested columns vary within each subject. Covariates are left aside, since they would blur that."""
    related = [term for term in others if term.variables <= tested.variables]
    varying = Span.of([subject, *related], len(tested.columns)).residuals(tested.columns)
    return varying * (np.abs(varying) > LEFT_OVER * np.abs(varying).max())


# Responses get a variance of their own if this share of the samples is from subjects who show theirs more than once.
# The subjects are then fixed, which wastes those who are in one group only.
_SHARE_WITH_REPEATS = 1 / 3


def _response(tested: Term, others: list[Term], design: Design, subject: Term) -> Floats | None:
    """The column whose coefficient is a subject's own response; None if the samples cannot tell that from noise."""
    labels, (slope,) = np.asarray(subject.level), _within_subjects(tested, others, subject).T
    members = indicators(labels) > 0
    ranges = np.array([np.ptp(slope[own]) for own in members.T])
    if np.mean(((ranges > 0) & (members.sum(axis=0) > 2))[labels]) < _SHARE_WITH_REPEATS:
        return None
    # In an interaction with what describes whole subjects, each responds on the same scale.
    is_interaction = (design.samples[sorted(tested.variables)].groupby(labels).nunique().max() == 1).any()
    slope = slope / (np.where(ranges > 0, ranges, 1)[labels] if is_interaction else ranges.max())
    fixed = [*design.terms, subject]
    n_responses = rank_beyond(Term("responses", members * slope[:, None]), fixed)
    return slope if 0 < n_responses < len(labels) - Span.of(fixed, len(labels)).rank else None


def _check_joint_test(tested: Term, others: list[Term], subject: Term, labels: Ints) -> None:
    varying = _within_subjects(tested, others, subject)
    ranks = np.array([np.linalg.matrix_rank(varying[labels == own]) for own in range(labels.max() + 1)])
    if np.mean(((ranks > 0) & (np.bincount(labels) > ranks + 1))[labels]) >= _SHARE_WITH_REPEATS:
        warn(
            f"{tested.name!r} is a joint test within subjects, and each {subject.name!r} has more samples than it "
            "has columns. If subjects differ in their response, those pass for independent evidence. Test one "
            "contrast at a time, as in contrast={name: ...}; or add up a subject's samples of each level.",
            ReplicateWarning,
        )
