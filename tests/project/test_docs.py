"""The tutorial's commands run, and the manual matches the plugin."""

import os
import re
import shlex
import subprocess
import sys
import zipfile

from command_line import COMMAND_LINE
from helpers import ROOT, study
from qiime2.sdk import PluginManager

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.estimators.base import BasePAMIR

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
# In one process, since starting the framework takes longer than most commands.
RUN_COMMANDS = """
import runpy, sys
for sys.argv in {commands}:
    try:
        runpy.run_module("{module}", run_name="__main__")
    except SystemExit as stop:
        assert not stop.code, sys.argv
"""


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_commands(commands, folder, then=()):
    assert {command[0] for command in commands} == {"qiime"}
    script = RUN_COMMANDS.format(commands=commands, module=COMMAND_LINE)
    return subprocess.check_output(
        [sys.executable, "-c", "".join([script, *then])],
        cwd=folder,
        env=os.environ | {"XDG_CONFIG_HOME": str(folder / "config")},
        text=True,
    )


def test_the_tutorial(tmp_path):
    lines = "".join(blocks("docs/tutorial.md", "bash")).replace("\\\n", "")
    commands = [shlex.split(line) for line in lines.splitlines()]
    output = run_commands(commands, tmp_path, blocks("docs/tutorial.md", "python"))
    assert (tmp_path / "evaluation.qzv").exists()
    assert (
        "probability-class-2" in (tmp_path / "predictions/predictions.tsv").read_text()
    )
    with zipfile.ZipFile(tmp_path / "site.qzv") as archive:
        (page,) = (n for n in archive.namelist() if n.endswith("data/index.html"))
        assert b"adapted to one site by 60 samples" in archive.read(page)

    auc, accuracy_at_the_site = map(float, output.split()[-2:])
    assert auc > 0.85 and accuracy_at_the_site > 0.75


def test_every_action_and_parameter_is_in_the_reference():
    reference = (ROOT / "docs" / "actions.md").read_text()
    for name, action in PluginManager().plugins["pamir"].actions.items():
        if not name.startswith("_"):
            assert f"`{name.replace('_', '-')}`" in reference
            signature = action.signature
            for word in {*signature.inputs, *signature.parameters, *signature.outputs}:
                assert f"`{word}`" in reference or word == "visualization"


def test_the_python_interface_is_described():
    model = PAMIRRegressor().fit(*study())
    reference = (ROOT / "docs" / "python.md").read_text()
    own = {
        *vars(model),
        *vars(PAMIRClassifier),
        *vars(PAMIRRegressor),
        *vars(BasePAMIR),
    }
    for name in own - {"fit_transform", "get_feature_names_out"}:
        if not name.startswith(("_", "set_")):
            assert re.search(rf"`{name}[`(]", reference), name


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
        for name, anchor in links:
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, name, anchor)
