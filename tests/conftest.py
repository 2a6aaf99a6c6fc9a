import atexit
import gc
import os
import shutil
import sys
import tempfile
from importlib.util import find_spec

import pytest

# QIIME 2 keeps one locked cache in the temporary folder, on which test workers
# would queue. This runs before the framework is imported.
tempfile.tempdir = os.environ["TMPDIR"] = tempfile.mkdtemp(prefix="pamir-")
atexit.register(shutil.rmtree, tempfile.tempdir, ignore_errors=True)

# The test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A full collection walks all that the framework has imported, so make them rare.
gc.set_threshold(10_000, 10, 100)

NEEDS_FRAMEWORK = "these need QIIME 2. To run them, activate its environment."


class WithoutFramework:
    """Skips a test, or a whole file, at the point where it imports QIIME 2."""

    @staticmethod
    def find_spec(name, path=None, target=None):
        if name in ("qiime2", "q2_types", "q2cli", "rachis_cli", "biom", "h5py"):
            pytest.skip(NEEDS_FRAMEWORK, allow_module_level=True)


@pytest.hookimpl(tryfirst=True)
def pytest_terminal_summary(terminalreporter):
    """Give all those skips one place, so that the summary has one line for them."""
    for report in terminalreporter.stats.get("skipped", []):
        if NEEDS_FRAMEWORK in report.longrepr[2]:
            report.longrepr = (__file__, 1, NEEDS_FRAMEWORK)


if find_spec("qiime2") is None:
    sys.meta_path.append(WithoutFramework)
