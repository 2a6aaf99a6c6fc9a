"""What Galaxy and q2galaxy need of the plugin, without either of them."""

import os
import subprocess
import sys

import pytest
from helpers import action
from qiime2.sdk import PluginManager
from qiime2.sdk.util import is_union

JOB = """
import warnings
from helpers import fit, labelled, study
from q2_pamir.model.record import Model
counts, y = study(n=12, p=10, classes=2)
model = fit(counts, labelled(y, "sévère", "léger"), positive_class="sXvXre").model
warnings.warn("another library's")
print(ascii(model.view(Model).positive))
"""


def test_a_job_shows_our_warnings_alone_and_takes_a_mangled_class_name():
    # Galaxy sets the first two, and puts an X for each letter that is not ASCII.
    galaxy = {"PYTHONWARNINGS": "ignore", "GALAXY_SLOTS": "1"}
    environment = os.environ | galaxy | {"PYTHONPATH": os.pathsep.join(sys.path)}
    job = subprocess.run(
        [sys.executable, "-c", JOB], env=environment, capture_output=True, text=True
    )
    assert job.stdout == ascii("sévère") + "\n", job.stderr
    assert "PAMIRWarning: The class" in job.stderr
    assert "another library's" not in job.stderr


def test_no_parameter_has_the_type_whose_help_q2galaxy_drops():
    choices = 0
    for name, found in PluginManager().plugins["pamir"].actions.items():
        for parameter, spec in found.signature.parameters.items():
            assert spec.has_description(), (name, parameter)
            kind = spec.qiime_type
            if not is_union(kind) and kind.name == "Str" and kind.predicate is not None:
                assert is_union(kind.predicate), (name, parameter)
                choices += 1
    assert choices > 7


@pytest.mark.parametrize("name", ["fit", "fit_pamir", "cross_validate"])
def test_the_description_says_where_groups_and_batch_are(name):
    text = action(name).description
    assert all(words in text for words in ("groups", "batch", "additional options"))
