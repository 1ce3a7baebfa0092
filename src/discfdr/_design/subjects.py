"""What the name of a column says of its values."""

import re
from collections.abc import Hashable

# On their own, these words often name a status, such as case or control.
_WITH_ID = "(case|pat|pt|p)(?= ?(id|no|nr|num|number|barcode|submitter id)$)( submitter)?"
ORGANISMS = (
    f"donor|patient|participant|subject|u?subj|person|volunteer|proband|individual|ind|{_WITH_ID}"
    "|animal|mouse|rat|pig|monkey|macaque|fish|embryo|plant"
)
SAMPLES = f"sample|specimen|replicate|orig ident|{ORGANISMS}"


def words(key: Hashable) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(key))
    return re.sub(r"[^a-z]+", " ", spaced.lower()).strip()


def identifies(key: Hashable, kinds: str) -> bool:
    """True for ``patient_id``, and not for ``patient_sex``."""
    return bool(re.search(rf"\b({kinds})s? ?(id|name|no|nr|num|number|code|barcode|label)?$", words(key)))
