"""Stores and loads grid versions."""

import functools

from tieline.api.canonical import pack, unpack
from tieline_solvers.model import Grid

from .models import GridVersion


def store_grid(grid: Grid, name: str) -> GridVersion:
    """The version that holds a checked grid."""
    digest, content = pack(grid.model_dump(mode="json"))
    sizes = {table: len(getattr(grid, table)) for table in ("buses", "branches", "generators")}
    return GridVersion.objects.defer("content").get_or_create(
        uid=digest[:32], defaults={"name": name, "content": content, **sizes}
    )[0]


@functools.lru_cache(maxsize=64)
def load_grid(uid: str) -> Grid:
    """While a grid stays in this cache, the solvers keep its factorisation too."""
    return Grid.model_validate(unpack(GridVersion.objects.get(uid=uid).content))
