"""Formulas that do not say what their writer meant."""

import re

from discfdr._design.aliases import Aliases
from discfdr._warnings import ArgumentWarning, warn


def check_tokens(text: str, aliases: Aliases) -> None:
    """For what leaves no trace in the terms. `text` has aliases."""
    from formulaic.parser.algos.tokenize import tokenize

    tokens = list(tokenize(text))
    parts = [token.token for token in tokens]
    for position, token in enumerate(tokens):
        before, after = parts[position - 1] if position else "", [*parts[position + 1 :], "", "", ""]
        if token.token in ("0", "1") and before not in ("**", "^") and aliases.has(token.token):
            warn(
                f"In a formula, {token.token} is about the intercept, so the column {token.token!r} is not fitted. To "
                f"fit it, write `{token.token}`, with the backticks. If not, leave the {token.token} out.",
                ArgumentWarning,
            )
        if not aliases.keys_in(token.token):
            continue
        operator, operand = after[1:3] if (before, after[0]) == ("(", ")") else after[:2]
        if operator in ("**", "^") or (operator in ("*", ":") and operand == token.token):
            name, power = aliases.written(token.token), "2" if operand == token.token else operand
            warn(
                f"In a formula, {name}{operator}{aliases.written(operand)} is the interaction of {name} with itself, "
                f"which is just {name}. For a curve, write poly({name}, {power}); for the power alone, "
                f"I({name}**{power}).",
                ArgumentWarning,
            )


_FROM_R = {"factor": "C", "as.factor": "C", "as.character": "C", "ordered": "C", "as.numeric": "I"}


def check_is_not_r(text: str, aliases: Aliases) -> None:
    """`text` has aliases."""
    for function, arguments in re.findall(r"([\w.]+)(\([^()]*\))", text):
        if function in _FROM_R:
            raise ValueError(
                f"{function}() is a function of R. Write {_FROM_R[function]}{aliases.written(arguments)} in its place."
            )


def check_factor(expression: str, aliases: Aliases) -> None:
    """For what formulaic would refuse in words of its own. `expression` has aliases."""
    written = aliases.written(expression)
    if not aliases.keys_in(expression):
        meant = re.sub(r"'([^']*)'", lambda x: aliases.of(aliases.key(x[1])) if aliases.has(x[1]) else x[0], expression)
        if meant != expression:
            raise ValueError(f"In {written}, quotes make a text of a column's name. Write {aliases.written(meant)}.")
    if re.search(r"\^ \d", expression):
        raise ValueError(f"In {written}, ^ is no power. Write {aliases.written(expression.replace(' ^ ', '**'))}.")
