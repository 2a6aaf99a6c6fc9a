import atexit
import os
import shutil
import tempfile

# QIIME 2 keeps one locked cache in the temporary folder, on which test workers
# would queue. This runs before the framework is imported.
tempfile.tempdir = os.environ["TMPDIR"] = tempfile.mkdtemp(prefix="pamir-")
atexit.register(shutil.rmtree, tempfile.tempdir, ignore_errors=True)
