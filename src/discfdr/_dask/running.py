"""Running dask's work the way discfdr runs its own."""

import sys
import warnings
from contextlib import suppress
from typing import Any

import dask

from discfdr._parallel import SECONDS_BEFORE_BAR, someone_is_watching


def _cluster() -> Any:
    """The module ``distributed`` if its client is the scheduler, else None."""
    distributed = sys.modules.get("distributed")
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return distributed if distributed is not None and isinstance(client, distributed.Client) else None


def compute(collection: Any, label: str) -> Any:
    """With a progress bar once it has taken long."""
    if not someone_is_watching():
        return collection.compute()
    if (distributed := _cluster()) is None:
        from tqdm import tqdm
        from tqdm.dask import TqdmCallback

        with TqdmCallback(tqdm_class=tqdm, desc=f"discfdr: {label}", delay=SECONDS_BEFORE_BAR, leave=False):
            return collection.compute()
    started = collection.persist()
    with suppress(TimeoutError):
        distributed.wait(started, timeout=SECONDS_BEFORE_BAR)
        return started.compute()
    distributed.progress(started, notebook=False)
    return started.compute()


def share(value: Any) -> Any:
    """Hand a large value to the scheduler once. Unlike scattered data, it survives the loss of any worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return dask.delayed(value, traverse=False).persist()
