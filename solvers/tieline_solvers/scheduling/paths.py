"""Cheapest paths over arcs whose costs may be negative."""

import numpy as np

from ..model.fields import Floats, Ints

# These keep rounding from making a loop of zero cost look negative.
_MARGIN, _RELATIVE_MARGIN = 1e-10, 1e-14


def cheapest(start: Floats, tail: Ints, head: Ints, cost: Floats) -> tuple[Floats, list[int]]:
    """Each node's least cost, by Bellman and Ford, and the arcs of a negative loop if any."""
    label, via = start.copy(), np.full(len(start), -1)
    changed = np.isfinite(label)
    for _ in range(len(start) + 1):
        arcs = np.flatnonzero(changed[tail])
        offered = label[tail[arcs]] + cost[arcs]
        better = offered + _MARGIN + _RELATIVE_MARGIN * np.abs(offered) < label[head[arcs]]
        arcs, offered = arcs[better], offered[better]
        if not len(arcs):
            return label, []
        np.minimum.at(label, head[arcs], offered)
        best = arcs[offered == label[head[arcs]]]
        via[head[best]] = best
        changed[:] = False
        changed[head[best]] = True
    node, walked = int(changed.argmax()), dict[int, int]()
    while node not in walked:
        walked[node] = int(via[node])
        node = int(tail[via[node]])
    return label, list(walked.values())[list(walked).index(node) :][::-1]
