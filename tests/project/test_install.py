"""Installing from a wheel, an sdist and a clone, and the files for conda."""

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
    import qiime2  # noqa: F401  (or else the tests are skipped)

    clone = tmp_path_factory.mktemp("clone")
    shutil.copytree(
        ROOT / "q2_pamir", clone / "q2_pamir", ignore=lambda *_: ["__pycache__"]
    )
    for name in PACKAGED:
        shutil.copy(ROOT / name, clone)
    call(sys.executable, "-m", "build", cwd=clone)  # the sdist, and from it the wheel
    (wheel,) = clone.glob("dist/*.whl")
    return {"wheel": wheel, "clone": clone}


def install(source, folder, cwd):
    """Install in a new environment that sees this one; return its Python and files."""
    venv.create(folder, system_site_packages=True, symlinks=True)
    python = folder / "bin" / "python"
    (packages,) = folder.glob("lib/*/site-packages")
    if sys.prefix != sys.base_prefix:  # QIIME 2 may live in this venv itself
        (packages / "outer.pth").write_text(site.getsitepackages()[0])
    call(python, "-m", *source, cwd=cwd)
    assert [p.name.split("-")[0] for p in packages.glob("*.dist-info")] == ["q2_pamir"]
    return python, packages


@once
def test_the_readmes_line_installs_the_wheels_files(sources, tmp_path):
    readme = (ROOT / "README.md").read_text()
    line = re.findall("^    (pip install .*)", readme, re.MULTILINE)[0]
    _, packages = install(line.split(), tmp_path, sources["clone"])
    with zipfile.ZipFile(sources["wheel"]) as wheel:
        for name in wheel.namelist():
            if name.startswith("q2_pamir/") or name.endswith("entry_points.txt"):
                assert (packages / name).read_bytes() == wheel.read(name)
        shipped = set(wheel.namelist())
    for path in (sources["clone"] / "q2_pamir").rglob("*.*"):
        assert path.relative_to(sources["clone"]).as_posix() in shipped


@once
def test_fit_runs_from_an_install_that_upgrades_nothing(sources, tmp_path):
    from command_line import COMMAND_LINE

    line = ["pip", "install", "--quiet", sources["wheel"]]
    python, packages = install(line, tmp_path / "env", tmp_path)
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
        assert {"index.html", "report.css", "tables.js"} <= names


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
    framework = {r for r in required if r.startswith(("qiime2", "q2-types"))}
    assert len(framework) == 2
    assert required - framework - {"biom-format"} == {
        "python" + setup_argument("python_requires"),
        *setup_argument("install_requires"),
    }
    assert list(setup_argument("entry_points")) == ["qiime2.plugins"]
    # Its test installs QIIME 2, from the channel that the environment file has.
    environment = yaml.safe_load((ROOT / "recipe" / "environment.yml").read_text())
    text = (ROOT / "recipe" / "meta.yaml").read_text()
    assert f"conda build recipe -c {environment['channels'][0]}" in text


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
