"""The tutorial's commands run, and the manual matches the plugin."""

import os
import re
import subprocess
import sys

from helpers import ROOT
from qiime2.sdk import PluginManager

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_tutorial(tmp_path):
    define = f'qiime() {{ "{sys.executable}" -m q2cli "$@"; }}'
    script = "\n".join([define, *blocks("docs/tutorial.md", "bash")])
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path / "config")}
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "evaluation.qzv").exists()
    assert (
        "probability-class-2" in (tmp_path / "predictions/predictions.tsv").read_text()
    )

    python = "\n".join(blocks("docs/tutorial.md", "python"))
    output = subprocess.check_output(
        [sys.executable, "-c", python], cwd=tmp_path, text=True
    )
    assert float(output.split()[-1]) > 0.85


def test_every_action_and_parameter_is_in_the_reference():
    reference = (ROOT / "docs" / "actions.md").read_text()
    for name, action in PluginManager().plugins["pamir"].actions.items():
        if not name.startswith("_"):
            assert f"`{name.replace('_', '-')}`" in reference
            for parameter in action.signature.parameters:
                assert f"`{parameter}`" in reference


def test_links_lead_to_files():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
