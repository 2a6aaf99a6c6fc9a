"""Where `make demo` and `make test` install, and the demo without QIIME 2."""

import os
import runpy
import subprocess
import venv

import pytest
from helpers import ON_RACHIS, ROOT, export, run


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


@pytest.mark.skipif(ON_RACHIS, reason="needs only one lane")
def test_the_demo_writes_the_same_reports_without_the_framework(tmp_path):
    import qiime2

    table, trait = run("simulate", n_classes=2)
    fitted = run("fit", table, trait.view(qiime2.Metadata).get_column("trait"))
    table, trait = run("simulate", n_classes=2, random_state=1)
    (predictions,) = run("predict_pamir", table, fitted.model)
    truth = trait.view(qiime2.Metadata).get_column("trait")
    pages = {
        "cv-plot": fitted.cv_plot,
        "loadings-plot": fitted.loadings_plot,
        "evaluation": run("evaluate_predictions", predictions, truth)[0],
    }
    for name in pages:
        (tmp_path / name).mkdir()
    runpy.run_path(str(ROOT / "scripts" / "demo.py"))["analyse"](tmp_path)
    for name, page in pages.items():
        expected = export(page, tmp_path / "expected" / name)
        assert sorted(os.listdir(tmp_path / name)) == sorted(os.listdir(expected))
        for path in expected.glob("*.tsv"):
            assert (tmp_path / name / path.name).read_text() == path.read_text()
