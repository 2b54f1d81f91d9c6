import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(not all(map(shutil.which, ("curl", "jq"))), reason="needs curl and jq")
def test_the_integrators_commands_print_what_the_page_shows(live):
    blocks = re.findall(
        r"^```(\w*)\n(.*?)^```$", (ROOT / "docs/integrating.md").read_text(), re.S | re.M
    )
    script = "".join(text for language, text in blocks if language == "sh")
    shown = "".join(text for language, text in blocks if language in ("json", "csv"))
    path = f"{Path(sys.executable).parent}:{live.env['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=ROOT,
        env=live.env | {"API": f"{live.url}/api/v1", "PATH": path, "no_proxy": "*"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, shown), done.stderr
    assert '"status":"paid"}' in shown
    # 720 MWh traded at 30 and a fee of 1, 1,200 at 60, and half of 30 MWh of imbalance at 90.
    assert shown.endswith(f'"balance":"{-(720 * 31 + 1200 * 60 + 15 * 90)}.00"}}\n')
