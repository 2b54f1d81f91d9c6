"""Places a graph's nodes so that distances on the page follow distances in the graph.

Each connected part starts from classical scaling on a few pivot nodes and is refined by stress
majorisation against those pivots and near neighbours, so the work grows with the nodes and not
with their square. networkx's layouts are quadratic.
"""

import functools
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from tieline_solvers.host import Floats, Ints

_EXACT_NODES = 150
_PIVOTS = 40
_STEPS = 80
_HUB_DEGREE = 30


def positions(ids: Sequence[Hashable], edges: Iterable[tuple[Hashable, Hashable]]) -> Floats:
    """A row of x and y per id, with edges about one unit long."""
    at = {name: position for position, name in enumerate(ids)}
    return _positions(len(ids), tuple((at[a], at[b]) for a, b in edges if a != b))


# Keyed by the topology, so a new grid version with other limits or bids keeps its layout.
@functools.lru_cache(maxsize=32)
def _positions(nodes: int, edges: tuple[tuple[int, int], ...]) -> Floats:
    ends = np.array(edges, dtype=np.int64).reshape(-1, 2)
    graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(nodes, nodes))
    graph = csr_array(((graph + graph.T) > 0).astype(float))
    count, labels = connected_components(graph, directed=False)
    members = sorted((np.flatnonzero(labels == part) for part in range(count)), key=len)[::-1]
    points = np.zeros((nodes, 2))
    for part in members:
        if len(part) > 1:
            points[part] = _connected(graph[part][:, part])
    _pack(points, members)
    return points


def _pack(points: Floats, members: Sequence[Ints]) -> None:
    """Sets the parts in rows, largest first."""
    sizes = [np.ptp(points[part], axis=0) + 1 for part in members]
    row_width = max(sizes[0][0], 1.4 * np.sqrt(sum(size.prod() for size in sizes)))
    x = y = row_height = 0.0
    for part, (width, height) in zip(members, sizes, strict=True):
        if x + width > row_width + 1e-9:
            x, y, row_height = 0.0, y + row_height, 0.0
        points[part] = (points[part] - points[part].min(axis=0) + [x, y]) * [1, -1]
        x, row_height = x + width, max(row_height, height)


def _connected(graph: csr_array) -> Floats:
    nodes = graph.shape[0]
    pivots, hops = _pivots(graph)
    squares = hops.T**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    left, values, _ = np.linalg.svd(centred, full_matrices=False)
    points = left[:, :2] * np.sqrt(values[:2])
    points *= hops.max() / np.ptp(points[:, 0])
    # Leaves of one node start on the same spot, and would stay there.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)

    # A pivot stands for the nodes that are nearest to it.
    stands_for = np.bincount(hops.argmin(axis=0), minlength=len(pivots))
    weights = np.where(hops > 0, np.minimum(stands_for[:, None], hops**2 / 2 + 1), 0)
    weights = weights / np.maximum(hops, 1) ** 2
    near, other, near_hops = _neighbours(graph)
    near_weights = 1 / near_hops**2
    total = weights.sum(axis=0) + np.bincount(near, near_weights, nodes)
    z = points[:, 0] + 1j * points[:, 1]
    for _ in range(_STEPS * (5 if nodes <= _EXACT_NODES else 1)):
        apart = z - z[pivots, None]
        pull = (weights * (z[pivots, None] + apart * (hops / (abs(apart) + 1e-9)))).sum(axis=0)
        apart = z[near] - z[other]
        wanted = near_weights * (z[other] + apart * (near_hops / (abs(apart) + 1e-9)))
        pull += np.bincount(near, wanted.real, nodes) + 1j * np.bincount(near, wanted.imag, nodes)
        z = 0.2 * z + 0.8 * pull / total
    z -= z.mean()
    z *= np.exp(-0.5j * np.angle((z**2).sum()))  # The long side lies flat.
    if z[0].real > 0:
        z = -z
    return np.column_stack([z.real, z.imag])


def _pivots(graph: csr_array) -> tuple[Ints, Floats]:
    """Nodes that lie far apart, and the hops from each to every node."""
    if graph.shape[0] <= _EXACT_NODES:
        return np.arange(graph.shape[0]), shortest_path(graph, unweighted=True)
    pivots, hops = [0], [shortest_path(graph, unweighted=True, indices=0)]
    while len(pivots) < _PIVOTS:
        pivots.append(int(np.min(hops, axis=0).argmax()))
        hops.append(shortest_path(graph, unweighted=True, indices=pivots[-1]))
    return np.array(pivots), np.array(hops)


def _neighbours(graph: csr_array) -> tuple[Ints, Ints, Floats]:
    """The pairs that are one or two hops apart. Pairs by way of a hub would be too many."""
    modest = np.flatnonzero(graph.sum(axis=0) <= _HUB_DEGREE)
    pairs = (2 * graph + ((graph[:, modest] @ graph[modest]) > 0)).tocoo()
    apart = pairs.row != pairs.col
    return pairs.row[apart], pairs.col[apart], np.where(pairs.data[apart] >= 2, 1.0, 2.0)
