"""Every type of event."""

_VERBS = {
    "case": ("created", "changed", "deleted"),
    "periods": ("appended",),
    "series": ("changed",),
    "outage": ("created", "changed", "deleted"),
    "transaction": (
        "awaiting_approval",
        "queued",
        "confirmed",
        "refused",
        "cancelled",
        "reduced",
        "curtailed",
    ),
    "job": ("succeeded", "failed", "cancelled", "settled", "reversed"),
    "adjustment": ("posted",),
    "batch": ("finished", "cancelled"),
    "statement": ("issued",),
    "payment": ("recorded", "reversed"),
}
TYPES = tuple(f"{noun}.{verb}" for noun, verbs in _VERBS.items() for verb in verbs)
