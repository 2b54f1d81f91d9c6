"""The program that `process` runs. Its working folder holds the request, and takes the answer."""

import json
import math
import signal
from pathlib import Path
from typing import Any

from ...errors import InvalidCase
from . import cgmes, engine, psse, ucte, xiidm
from .convert import convert
from .source import Reader

READERS: dict[str, Reader] = {
    "raw": psse.raw_source,
    "rawx": psse.rawx_source,
    "cgmes": cgmes.source,
    "uct": ucte.source,
    "xiidm": xiidm.source,
}
_GRACE_S = 5


def _answer(request: dict[str, Any]) -> dict[str, Any]:
    files = {name: Path(f"{at}.in").read_bytes() for at, name in enumerate(request["files"])}
    try:
        source = READERS[request["form"]](files, request["filename"], request["encoding"])
        imported = convert(engine.load(source), source, request["name"])
    except InvalidCase as error:
        return {"problems": [(problem.place, problem.message) for problem in error.problems]}
    return {"case": imported.case.model_dump(mode="json"), "warnings": imported.warnings}


def main() -> None:
    request = json.loads(Path("request").read_bytes())
    if hasattr(signal, "alarm"):
        # Ends this process even if its parent has been killed.
        signal.alarm(min(math.ceil(request["limit_s"]) + _GRACE_S, 2**31 - 1))
    Path("draft").write_text(json.dumps(_answer(request)))
    Path("draft").rename("answer")


if __name__ == "__main__":
    main()
