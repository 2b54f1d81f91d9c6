"""Keeps Python's cycle collector from taking a fifth of a busy process's time."""

import gc

_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def collect_less() -> None:
    """Call it once the code is loaded: what exists by then is never searched again."""
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
