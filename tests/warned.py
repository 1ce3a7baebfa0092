"""For tests that stand on both sides of a warning's threshold."""

import warnings
from contextlib import contextmanager

import discfdr


@contextmanager
def warns_if(is_expected, text):
    """Asserts that a warning with this text is given, or that none is. Other warnings of ours may come too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", discfdr.DiscfdrWarning)
        yield
    messages = [str(warning.message) for warning in caught]
    assert any(text in message for message in messages) == is_expected, messages


def warns_once(category, call):
    """Whether the call gives a warning of this class. Asserts that it gives no second one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", category)
        call()
    assert len(caught) <= 1
    return bool(caught)
