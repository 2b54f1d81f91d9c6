"""What each release promises to later ones: its stored data, its API and its public names.

Each release has a folder here, which is written once and never changed.
"""

from pathlib import Path

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("v*/openapi.json"))
