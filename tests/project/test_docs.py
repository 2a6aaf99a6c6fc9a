"""The tutorial's commands run, and the manual matches the plugin."""

import ast
import builtins
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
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


def test_the_tutorial_and_the_guide_to_new_samples(tmp_path):
    shown = blocks("docs/tutorial.md", "bash") + blocks("docs/new-samples.md", "bash")
    lines = "".join(shown).replace("\\\n", "")
    commands = [shlex.split(line) for line in lines.splitlines()]
    output = run_commands(commands, tmp_path, blocks("docs/tutorial.md", "python"))
    assert (tmp_path / "evaluation.qzv").exists()
    assert (
        "probability-class-2" in (tmp_path / "predictions/predictions.tsv").read_text()
    )
    assert (tmp_path / "site-model.qza").exists()
    assert (tmp_path / "paper" / "model.qza").exists()
    assert float(output.split()[-1]) > 0.85  # the AUC


def test_the_maturity_score_finds_a_delay_and_does_not_follow_age():
    counts, stage = study(150, 30)
    delayed = np.arange(150) % 3 == 0
    age = stage + np.random.default_rng(0).normal(0, 0.7, 150) + delayed
    arms = np.where(delayed, "malnourished", "control")
    metadata = pd.DataFrame({"age": age, "arm": arms, "subject": np.arange(150)})
    names = {"pd": pd, "counts": counts, "metadata": metadata}
    exec(blocks("docs/python.md", "python")[-1], names)

    maturity, residual = names["maturity"], names["predicted"] - age
    assert maturity[delayed].mean() < -0.3
    assert abs(maturity[~delayed].corr(age)) < 0.05
    assert residual[~delayed].corr(age) < -0.4


def test_every_refusal_has_a_code_that_the_manual_lists():
    refusals, guesses = set(), set()
    for path in (ROOT / "q2_pamir").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            name = getattr(getattr(call, "func", None), "id", "")
            if name.endswith("Error") and not hasattr(builtins, name):
                codes = [given.value for given in call.keywords if given.arg == "code"]
                assert codes or name == "ValidationError", (path.name, call.lineno)
                refusals |= {c.value for c in codes if isinstance(c, ast.Constant)}
            if name == "Note" and "Severity.STOP" in ast.unparse(call):
                guesses.add(call.args[0].value)

    page = (ROOT / "docs" / "refusals.md").read_text()
    listed = {
        code: "yes" in ignorable
        for codes, ignorable in re.findall(r"^\| (`.*?) \|(.*?)\|", page, re.MULTILINE)
        for code in re.findall("`(.*?)`", codes)
    }
    assert listed == {code: code in guesses for code in refusals | guesses}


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
    options = set(model.get_params()) - {"verbose"}  # which the actions share
    own = {
        *vars(model),
        *vars(PAMIRClassifier),
        *vars(PAMIRRegressor),
        *vars(BasePAMIR),
    }
    for name in own - {"fit_transform", "get_feature_names_out"} - options:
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
