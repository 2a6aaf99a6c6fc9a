"""Installing from a wheel, an sdist and a clone, and finding where to install."""

import ast
import os
import re
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import jinja2
import pytest
import yaml
from command_line import COMMAND_LINE
from helpers import ON_RACHIS, ROOT, as_table, study

import q2_pamir

PACKAGED = ["setup.py", "pyproject.toml", "README.md", "LICENSE"]
once = pytest.mark.skipif(ON_RACHIS, reason="needs only one lane")


def call(*command, **options):
    return subprocess.check_output(
        [str(part) for part in command], text=True, **options
    )


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    clone = tmp_path_factory.mktemp("clone")
    shutil.copytree(
        ROOT / "q2_pamir", clone / "q2_pamir", ignore=lambda *_: ["__pycache__"]
    )
    for name in PACKAGED:
        shutil.copy(ROOT / name, clone)
    call(sys.executable, "-m", "build", cwd=clone)
    (wheel,), (sdist,) = clone.glob("dist/*.whl"), clone.glob("dist/*.tar.gz")
    return {"wheel": wheel, "sdist": sdist, "clone": clone}


@once
@pytest.mark.parametrize("source", ["wheel", "sdist", "clone"])
def test_fit_runs_from_an_install_that_upgrades_nothing(sources, source, tmp_path):
    call(
        sys.executable,
        "-m",
        "venv",
        "--without-pip",
        "--system-site-packages",
        tmp_path / "env",
    )
    python = tmp_path / "env" / "bin" / "python"
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    if sys.prefix != sys.base_prefix:  # QIIME 2 may live in this venv itself
        (packages / "outer.pth").write_text(site.getsitepackages()[0])
    if source == "clone":
        readme = (ROOT / "README.md").read_text()
        (line,) = re.findall("^    (pip install .*)", readme, re.MULTILINE)
        call(python, "-m", *line.split(), cwd=sources[source])
    else:
        call(python, "-m", "pip", "install", "--quiet", sources[source], cwd=tmp_path)
    assert [p.name.split("-")[0] for p in packages.glob("*.dist-info")] == ["q2_pamir"]

    counts, y = study(n=20, p=10)
    as_table(counts).save(str(tmp_path / "table.qza"))
    y.rename_axis("sample-id").to_csv(tmp_path / "metadata.tsv", sep="\t")
    command = (
        "pamir fit --i-table table.qza --m-metadata-file metadata.tsv "
        "--m-metadata-column trait --p-cv 2 --p-repeats 1 --p-no-baselines "
        "--output-dir out"
    )
    # q2cli keeps its list of plugins under CONDA_PREFIX, or else in the home folder.
    environment = os.environ | {"CONDA_PREFIX": "", "XDG_CONFIG_HOME": str(tmp_path)}
    call(python, "-m", COMMAND_LINE, *command.split(), cwd=tmp_path, env=environment)
    assert list(packages.glob("q2_pamir/paper/__pycache__/*.nbc"))  # this copy ran
    for page in ("cv_plot", "loadings_plot"):
        with zipfile.ZipFile(tmp_path / "out" / f"{page}.qzv") as archive:
            names = {Path(name).name for name in archive.namelist()}
        assert {"index.html", "report.css", "tables.js", "bootstrap.min.css"} <= names


@once
def test_the_estimators_work_in_a_plain_venv(sources, tmp_path):
    call(sys.executable, "-m", "venv", tmp_path)
    python = tmp_path / "bin" / "python"
    call(python, "-m", "pip", "install", "--quiet", "--no-compile", sources["wheel"])
    script = (
        "import importlib.util as u; from q2_pamir import PAMIRClassifier as C\n"
        "model = C().fit([[90, 1], [1, 90]] * 9, [*'ab'] * 9)\n"
        "print(u.find_spec('qiime2'), *model.predict([[1, 80]]))"
    )
    assert call(python, "-c", script, cwd=tmp_path) == "None b\n"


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


def setup_argument(name):
    tree = ast.parse((ROOT / "setup.py").read_text())
    (found,) = (
        k for k in ast.walk(tree) if isinstance(k, ast.keyword) and k.arg == name
    )
    return ast.literal_eval(found.value)


def test_the_recipe_matches_setup_py():
    template = jinja2.Template(
        (ROOT / "recipe" / "meta.yaml").read_text(), undefined=jinja2.StrictUndefined
    )
    recipe = yaml.safe_load(template.render())
    assert recipe["package"] == {"name": "q2-pamir", "version": q2_pamir.__version__}
    required = {
        r.replace(" ", "").replace("-base", "") for r in recipe["requirements"]["run"]
    }
    framework = {
        r for r in required if r.startswith(("qiime2", "q2-types", "q2templates"))
    }
    assert len(framework) == 3
    assert required - framework - {"biom-format"} == {
        "python" + setup_argument("python_requires"),
        *setup_argument("install_requires"),
    }
    assert list(setup_argument("entry_points")) == ["qiime2.plugins"]


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("environment-files/*")), ids=lambda p: p.stem
)
def test_an_environment_file_matches_its_name(path):
    name = re.fullmatch(r"q2-pamir-rachis-(\w+)-(\d{4}\.\d+)\.yml", path.name)
    environment = yaml.safe_load(path.read_text())
    assert environment["channels"][0].endswith(f"/{name[2]}/{name[1]}/released")
    *packages, pip = environment["dependencies"]
    assert {f"rachis-{name[1]}", "matplotlib-base", "numba", "tqdm"} <= set(packages)
    assert pip["pip"][0].startswith("q2-pamir@git+")


def test_the_environment_file_installs_qiime_and_the_plugin():
    environment = yaml.safe_load((ROOT / "recipe" / "environment.yml").read_text())
    *packages, pip = environment["dependencies"]
    assert {"rachis-tiny", "matplotlib-base", "numba", "tqdm", "pip"} <= set(packages)
    assert (ROOT / "recipe" / pip["pip"][0] / "setup.py").exists()
