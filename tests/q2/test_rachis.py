"""Parsl and provenance replay, which only today's framework has."""

import os
import subprocess
import sys
import tempfile

import pandas as pd
import pytest
import qiime2
from helpers import ON_RACHIS, action, archive_text, as_column, as_table, run, study
from pandas.testing import assert_frame_equal

needs_rachis = pytest.mark.skipif(not ON_RACHIS, reason="run by `make test-rachis`")


@pytest.fixture(scope="module")
def predictions():
    table, trait = run("simulate", n_samples=40, n_features=30, random_state=3)
    column = trait.view(qiime2.Metadata).get_column("trait")
    model, _ = run("fit_pamir", table, column, random_state=77, degree=2)
    return run("predict_pamir", table, model).predictions


def test_provenance_has_the_parameters_seed_and_citation(predictions, tmp_path):
    text = archive_text(predictions.save(str(tmp_path / "predictions.qza")))
    for expected in ("random_state: 77", "degree: 2", "10.1111/biom.13061"):
        assert expected in text


@needs_rachis
def test_replaying_a_prediction_gives_the_same_numbers(predictions, tmp_path):
    from rachis.core.archive.provenance_lib import replay_provenance
    from rachis.core.archive.provenance_lib.usage_drivers import ReplayPythonUsage

    script = tmp_path / "replay.py"
    replay_provenance(
        ReplayPythonUsage,
        predictions.save(str(tmp_path / "original.qza")),
        str(script),
        use_recorded_metadata=True,
        md_out_dir=str(tmp_path / "metadata"),
    )
    # The framework records a column's values, and leaves its name to be filled in.
    script.write_text(script.read_text().replace("<column name>", "trait"))
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    (replayed,) = tmp_path.glob("predictions*.qza")
    found = qiime2.Artifact.load(replayed).view(pd.DataFrame)
    # It also records them to 15 digits only.
    assert_frame_equal(found, predictions.view(pd.DataFrame), rtol=0, atol=1e-9)


@needs_rachis
def test_two_parsl_workers_equal_the_serial_run(tmp_path, monkeypatch):
    import parsl
    from parsl.providers import LocalProvider
    from rachis.sdk.parallel_config import ParallelConfig

    scripts = os.path.dirname(sys.executable)
    monkeypatch.setenv("PATH", scripts + os.pathsep + os.environ["PATH"])
    monkeypatch.chdir(tmp_path)
    # Left unset, Parsl probes the network for an address.
    executor = parsl.HighThroughputExecutor(
        label="default",
        address="127.0.0.1",
        loopback_address="127.0.0.1",
        max_workers_per_node=2,
        cores_per_worker=0.5,
        provider=LocalProvider(),
    )
    config = parsl.Config([executor], usage_tracking=0, strategy="none")

    counts, y = study()
    inputs = as_table(counts), as_column(y)
    serial = run("cross_validate", *inputs, repeats=1).results.view(pd.DataFrame)
    # Workers are killed at shutdown, perhaps holding a cache's lock: lend them one.
    # They also bind a socket in it, for which the path of tmp_path is too long.
    monkeypatch.setenv("TMPDIR", tempfile.mkdtemp())
    with qiime2.Cache(str(tmp_path / "cache")), ParallelConfig(config):
        future = action("cross_validate").parallel(*inputs, repeats=1, num_partitions=2)
        parallel = future._result().results.view(pd.DataFrame)
        assert [m["worker_count"] for m in executor.connected_managers()] == [2]
    assert_frame_equal(parallel, serial, check_exact=True)
