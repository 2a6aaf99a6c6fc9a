"""Unpack the reports of `make demo`, and print the first sentence of each."""

import html
import re
import shutil
import sys
from pathlib import Path

import qiime2

folder = Path(sys.argv[1])
for name, title in [
    ("cv-plot", "Cross-validation"),
    ("loadings-plot", "Which taxa"),
    ("evaluation", "A new cohort"),
]:
    shutil.rmtree(folder / name, ignore_errors=True)
    qiime2.Visualization.load(folder / f"{name}.qzv").export_data(folder / name)
    page = folder / name / "index.html"
    (lead,) = re.findall(r'<p class="lead">(.*)</p>', page.read_text())
    print(f"\n{title}: open {page}\n  {html.unescape(lead)}")
print(f"\nThe artifacts and .qzv files are in {folder}/.")
