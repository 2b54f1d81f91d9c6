"""The product's settings, pointed away from any real installation.

TIELINE_TEST_DATABASE_URL and TIELINE_TEST_REDIS_URL choose servers in place of the embedded ones.
"""

import atexit
import os
import shutil
import tempfile

for name in [name for name in os.environ if name.startswith("TIELINE_")]:
    if not name.startswith("TIELINE_TEST_"):
        del os.environ[name]
for name in ("DATABASE_URL", "REDIS_URL"):
    os.environ[name] = os.environ.get(f"TIELINE_TEST_{name}", "")
os.environ["TIELINE_HOME"] = tempfile.mkdtemp(prefix="tieline-test-")
atexit.register(shutil.rmtree, os.environ["TIELINE_HOME"], ignore_errors=True)

from tieline.settings import *  # noqa: E402, F403
from tieline.settings import DATABASES  # noqa: E402

# A file, not memory, because threads share it; a name of its own, because test runs share a server.
DATABASES["default"]["TEST"] = {
    "NAME": f"tieline_test_{os.getpid()}"
    if os.environ["DATABASE_URL"]
    else os.path.join(os.environ["TIELINE_HOME"], "test.sqlite3")
}
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
