"""The pipelines under Parsl, and the manual's configuration for it."""

import os
import re
import select
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
import qiime2
from helpers import ROOT, as_column, as_table, run, study
from pandas.testing import assert_frame_equal

needs_parsl = pytest.mark.skipif(
    not find_spec("parsl"), reason="run by `make test-rachis`"
)
PATIENCE = 600  # seconds after which a job is taken to be deadlocked


def run_apart(command, patience=PATIENCE, **options):
    """Run a command in a new session, end all that it left, and return its status.

    The leader is reaped only after the signal, so until then no other process can
    have been given its number. The pipe closes when the leader exits.
    """
    ended, held = os.pipe()
    with subprocess.Popen(
        command, start_new_session=True, pass_fds=[held], **options
    ) as job:
        os.close(held)
        try:
            select.select([ended], [], [], patience)
        finally:
            os.close(ended)
            with suppress(ProcessLookupError, PermissionError):  # none is left
                os.killpg(job.pid, signal.SIGKILL)
    return job.returncode


@pytest.mark.parametrize(
    ("ending", "patience", "status"),
    [("", PATIENCE, 0), ("time.sleep(600)", 1, -signal.SIGKILL)],
)
def test_a_job_takes_its_own_processes_with_it_and_no_others(ending, patience, status):
    script = f"import subprocess, time; subprocess.Popen(['sleep', '600']); {ending}"
    output, written = os.pipe()
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        command = [sys.executable, "-c", script]
        assert run_apart(command, patience, stdout=written) == status
        os.close(written)
        with open(output) as pipe:  # which stays open for as long as `sleep` lives
            assert select.select([pipe], [], [], 60)[0]
    assert bystander.returncode == 0


@needs_parsl
def test_two_workers_with_a_recycle_pool_equal_the_serial_run(tmp_path):
    from parsl_job import DESIGN

    counts, y = study()
    table = as_table(counts)
    table.save(str(tmp_path / "table.qza"))
    metadata = tmp_path / "metadata.tsv"
    as_column(y).save(str(metadata))
    trait = qiime2.Metadata.load(str(metadata)).get_column("trait")
    serial = run("cross_validate", table, trait, **DESIGN).results.view(pd.DataFrame)

    environment = os.environ | {
        "PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"],
        # Workers may be ended while they hold the default cache's lock. They also
        # bind a socket in this folder, for which the path of tmp_path is too long.
        "TMPDIR": tempfile.mkdtemp(),
    }
    command = [sys.executable, Path(__file__).with_name("parsl_job.py")]
    assert run_apart(command, cwd=tmp_path, env=environment) == 0
    parallel = qiime2.Artifact.load(tmp_path / "results.qza").view(pd.DataFrame)
    assert_frame_equal(parallel, serial, check_exact=True)


@needs_parsl
def test_the_slurm_example_loads(tmp_path, monkeypatch):
    from parsl.executors.high_throughput import executor
    from qiime2.sdk.parallel_config import load_config_from_file

    # An executor with no address would ask the network for this machine's.
    monkeypatch.setattr(executor, "get_all_addresses", lambda: {"127.0.0.1"})
    page = (ROOT / "docs" / "clusters.md").read_text()
    (example,) = (
        block
        for block in re.findall("```toml\n(.*?)```", page, re.DOTALL)
        if "Slurm" in block
    )
    (tmp_path / "slurm.toml").write_text(example)
    config, _ = load_config_from_file(tmp_path / "slurm.toml")
    assert config.usage_tracking is False  # Parsl 2024.4.15 takes only a boolean
    provider = config.executors[0].provider
    assert provider.mem_per_node and not provider.min_blocks
    assert config.strategy == "htex_auto_scale"  # which gives idle nodes back
    assert [(e.label, e.provider.label) for e in config.executors] == [
        ("default", "slurm")
    ]
