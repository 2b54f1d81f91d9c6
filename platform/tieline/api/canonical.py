"""Documents as bytes that can be hashed and stored. jsonb would reorder their keys."""

import hashlib
import json
import zlib
from typing import Any


def pack(document: Any) -> tuple[str, bytes]:
    """A document's digest and its compressed form."""
    content = json.dumps(document, separators=(",", ":"), allow_nan=False).encode()
    return hashlib.sha256(content).hexdigest(), zlib.compress(content, 1)


def unpack(stored: bytes | memoryview) -> Any:
    return json.loads(zlib.decompress(stored))
