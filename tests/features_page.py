"""The features report as plain data, and counts on which to plant effects."""

from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from q2_pamir.reports.features.loadings import loadings_page


def noise(n=60, p=20):
    generator = np.random.default_rng(0)
    counts = generator.poisson(100 * np.exp(generator.normal(0, 0.4, (n, p))))
    return pd.DataFrame(counts, columns=[f"f{j}" for j in range(p)])


def report(model, lineages=None):
    """Return text by its kind, and tables, figures and downloads by their names.

    Text that the reader must unfold is under "folded <kind>". No figure is saved.
    """
    with TemporaryDirectory() as folder:
        page = loadings_page(Path(folder), model, lineages)
        paths = Path(folder).glob("*.tsv")
        found = defaultdict(str, {p.name: pd.read_csv(p, sep="\t") for p in paths})
    found |= page._figures
    found |= {"contrast": page.contrast, "notes": " ".join(page.notes)}
    found["order"] = [block.get("name", block["kind"]) for block in page.blocks]
    folded = False
    for block in page.blocks:
        if block["kind"] in ("fold", "end of fold"):
            folded = not folded
            continue
        if "rows" in block:
            found[block["name"]] = pd.DataFrame(block["rows"], None, block["columns"])
        kind = "folded " * folded + ("caption" if "name" in block else block["kind"])
        found[kind] = f"{found[kind]} {block['text']}".strip()
    return found
