"""Keeps Python's collector off a site's long-lived objects, of which a large one has millions."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# A scan's worth of samples can come and go without setting off a collection.
YOUNG_OBJECTS = 50_000


@contextmanager
def building() -> Iterator[None]:
    """For work that makes many objects and frees few, so that each collection would be in vain."""
    # Only who turns it off turns it on, so that no order of two threads leaves it off.
    if was_enabled := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def abandon() -> None:
    """The process is about to end, so what it has built need never be collected."""
    gc.freeze()


def settle() -> None:
    """Collect once, and from then on look only at what is made later."""
    gc.set_threshold(YOUNG_OBJECTS)
    gc.unfreeze()
    gc.collect()
    gc.freeze()
