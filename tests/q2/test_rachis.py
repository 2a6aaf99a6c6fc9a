"""Warnings, threads, provenance and its replay, on either framework."""

import subprocess
import sys
import warnings

import pandas as pd
import pytest
import qiime2
from helpers import ON_RACHIS, action, archive_text, as_column, as_table, run, study
from pandas.testing import assert_frame_equal

from q2_pamir import PAMIRWarning
from q2_pamir.q2.compat import job_threads

needs_rachis = pytest.mark.skipif(not ON_RACHIS, reason="run by `make test-rachis`")


@pytest.fixture(scope="module")
def predictions():
    table, trait = run("simulate", n_samples=40, n_features=30, random_state=3)
    column = trait.view(qiime2.Metadata).get_column("trait")
    model, _ = run("fit_pamir", table, column, random_state=77, degree=2)
    return run("predict_pamir", table, model).predictions


def test_a_pipeline_warns_once_in_the_class_that_the_command_line_shows(recwarn):
    counts, y = study(12, 10, classes=2)
    design = {"cv": 2, "repeats": 1, "baselines": False, "num_partitions": 2}
    warnings.simplefilter("always")
    run("cross_validate", as_table(counts), as_column(y), n_jobs="auto", **design)
    (said,) = (w for w in recwarn if "Luck among so few" in str(w.message))
    assert issubclass(said.category, PAMIRWarning)
    if ON_RACHIS:
        assert issubclass(said.category, qiime2.core.exceptions.RachisWarning)


@pytest.mark.parametrize("name", ["fit", "cross_validate", "predict_pamir", "adapt"])
def test_threads_take_released_values_and_auto(name):
    kind = action(name).signature.parameters["n_jobs"].qiime_type
    assert all(value in kind for value in (0, 1, 64, "auto")) and -1 not in kind
    assert (repr(kind) == "Threads") == hasattr(qiime2.plugin, "Threads")


def test_galaxys_cores_stand_in_for_the_default(monkeypatch):
    monkeypatch.setenv("GALAXY_SLOTS", "6")
    assert [job_threads(n) for n in (1, 2, "auto")] == [6, 2, "auto"]


def test_provenance_has_the_parameters_seed_and_citation(predictions, tmp_path):
    text = archive_text(predictions.save(str(tmp_path / "predictions.qza")))
    for expected in ("random_state: 77", "degree: 2", "10.1111/biom.13061"):
        assert expected in text


@needs_rachis
@pytest.mark.parametrize(
    ("recorded", "written", "edited"),
    [
        (True, "<column name>", "trait"),
        (False, ".view(Metadata)", ".view(Metadata).get_column('trait')"),
    ],
)
def test_a_replay_gives_the_same_numbers_after_the_edit_in_the_manual(
    predictions, recorded, written, edited, tmp_path
):
    from rachis.core.archive.provenance_lib import replay_provenance
    from rachis.core.archive.provenance_lib.usage_drivers import ReplayPythonUsage

    script = tmp_path / "replay.py"
    replay_provenance(
        ReplayPythonUsage,
        predictions.save(str(tmp_path / "original.qza")),
        str(script),
        use_recorded_metadata=recorded,
        md_out_dir=str(tmp_path / "metadata"),
    )
    # The framework records a column's values, and leaves its name to be filled in.
    script.write_text(script.read_text().replace(written, edited))
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    (replayed,) = tmp_path.glob("predictions*.qza")
    found = qiime2.Artifact.load(replayed).view(pd.DataFrame)
    # It also records them to 15 digits only.
    assert_frame_equal(found, predictions.view(pd.DataFrame), rtol=0, atol=1e-9)
