"""Where `make demo` and `make test` install, and the demo without QIIME 2."""

import os
import runpy
import subprocess
import venv

import pandas as pd
import pytest
from helpers import ROOT, run
from pandas.testing import assert_frame_equal


@pytest.mark.parametrize("variable", ["CONDA_PREFIX", "VIRTUAL_ENV"])
@pytest.mark.parametrize(
    ("modules", "recognised"),
    [
        ("qiime2 q2cli q2_types", True),  # up to 2026.1
        ("qiime2 rachis q2cli q2_types", True),
        ("qiime2 rachis rachis_cli q2_types", True),  # from 2026.10
        ("rachis", False),
        ("", False),
    ],
)
def test_set_up_recognises_an_active_qiime(variable, modules, recognised, tmp_path):
    prefix = tmp_path / "env"
    venv.create(prefix, symlinks=True)
    (packages,) = prefix.glob("lib/*/site-packages")
    for module in modules.split():
        (packages / f"{module}.py").touch()
    found = subprocess.run(
        [ROOT / "scripts" / "active-python"],
        cwd=tmp_path,
        env={variable: str(prefix)},
        capture_output=True,
        text=True,
    )
    expected = (0, f"{prefix}/bin/python\n") if recognised else (1, "")
    assert (found.returncode, found.stdout) == expected


@pytest.mark.parametrize(
    ("system", "uses_apt"),
    [
        ('ID=debian\nVERSION_ID="12"\n', True),
        ('ID=debian\nVERSION_ID="13"\n', False),
        ('ID=ubuntu\nID_LIKE=debian\nVERSION_ID="24.04"\n', False),
        (None, False),  # a Mac
    ],
)
def test_apt_is_used_on_debian_12_alone(system, uses_apt, tmp_path):
    if system:
        (tmp_path / "os-release").write_text(system)
    for name in ("apt-get", "sudo"):
        (tmp_path / name).write_text(f"#!/bin/sh\necho {name} >>'{tmp_path}/calls'\n")
        (tmp_path / name).chmod(0o755)
    environment = {
        "PATH": f"{tmp_path}:{os.defpath}",
        "OS_RELEASE": str(tmp_path / "os-release"),
    }
    done = subprocess.run(
        [ROOT / "scripts" / "debian", "not-a-package"], env=environment
    )
    assert (done.returncode == 0) == (tmp_path / "calls").exists() == uses_apt


def test_the_demo_has_the_same_study_with_and_without_the_framework():
    table, trait = run("simulate", n_classes=2, random_state=1)
    counts, y = runpy.run_path(str(ROOT / "scripts" / "demo.py"))["simulated"](1)
    assert_frame_equal(table.view(pd.DataFrame), counts, check_dtype=False)
    assert trait.view(pd.Series).to_dict() == y.to_dict()
