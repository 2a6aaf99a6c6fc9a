"""Where the effects lie, by phylum and family."""

from functools import cache

import numpy as np
import pandas as pd

from ...effects.records import SIGNIFICANT
from ...model.record import Model
from ...study.tables.lineages import is_lineage, read_lineage
from ..common.page import Page
from ..common.style import frame, label
from .drawing import dot_colours, draw_dots, label_changes, name_rows, rule_rows
from .findings import Findings

_DOMAINS = {"bacteria", "archaea", "fungi"}
_LEAST_FAMILIES, _MOST_FAMILIES, _MOST_PHYLA = 6, 15, 6
_UNNAMED = "unclassified"


def phylum_and_family(lineage: str) -> tuple[str, str]:
    """Read them by their prefixes, or else count ranks down from the domain."""
    taxa = read_lineage(lineage) if is_lineage(lineage) else []
    ranks = {taxon.rank: taxon for taxon in taxa}
    starts = [k for k, taxon in enumerate(taxa) if taxon.name.lower() in _DOMAINS]
    if set(ranks) <= {"", "s"} and starts:
        ranks = dict(zip("dpcof", taxa[starts[0] :], strict=False))
    phylum, family = (
        taxon.words if taxon and taxon.is_named else _UNNAMED
        for taxon in (
            ranks.get("p", ranks.get("D_1")),
            ranks.get("f", ranks.get("D_4")),
        )
    )
    return phylum, family


def add_taxa(
    page: Page, model: Model, findings: Findings, lineages: dict[str, str] | None
) -> None:
    read, features = cache(phylum_and_family), findings.features
    taxa = [read((lineages or {}).get(i, i)) for i in features["feature ID"]]
    table = pd.DataFrame(taxa, features.index, ["phylum", "family"])
    if (table == _UNNAMED).to_numpy().all():
        return
    table["change"], table["colour"] = findings.changes, dot_colours(model, findings)
    table["lower"] = findings.significant & (findings.changes < 0)
    table["higher"] = findings.significant & (findings.changes > 0)
    phyla, families = _tally(table, ["phylum"]), _tally(table, ["phylum", "family"])

    phyla_drawn = phyla["phylum"].head(_MOST_PHYLA)
    drawn = families[families["phylum"].isin(phyla_drawn)]
    drawn = drawn[drawn["family"] != _UNNAMED]
    moved = np.count_nonzero(drawn["lower"] + drawn["higher"])
    drawn = drawn.head(np.clip(moved, _LEAST_FAMILIES, _MOST_FAMILIES))
    rows: list[tuple[str, bool, pd.DataFrame]] = []
    for phylum in phyla_drawn:
        own = table[table["phylum"] == phylum]
        rows.append((phylum, True, own))
        for family in drawn["family"][drawn["phylum"] == phylum]:
            rows.append((family, False, own[own["family"] == family]))

    caption = (
        "A dot for each feature, coloured as in the first figure, in the phyla (bold) "
        "and families with most significant features. On the right are the numbers "
        f"that are lower and higher at q < {SIGNIFICANT}, of all that were tested. "
        "These are counts of features, and no test of the family as a whole."
    )
    numbers = pd.concat([phyla.assign(family="(all)"), families])[families.columns]
    names = [label(name, 24) for name, _, _ in rows]
    page.add("heading", "Effects by phylum and family")
    with page.figure("taxa", caption, numbers, 1.3 + 0.23 * len(rows)) as figure:
        frame(figure, [f"{name}  " for name in names], top=0.5, bottom=0.7, right=1.3)
        axes, members = figure.subplots(), pd.concat([own for _, _, own in rows])
        y = np.repeat(np.arange(len(rows)), [len(own) for _, _, own in rows])
        y = y + np.random.default_rng(0).uniform(-0.25, 0.25, len(y))
        draw_dots(axes, members["change"], y, members["colour"])
        for text, (_, bold, _) in zip(name_rows(axes, names), rows, strict=True):
            text.set_fontweight("bold" if bold else "normal")
        counts = [
            f"{own['lower'].sum()}↓ {own['higher'].sum()}↑ of {len(own):,}"
            for _, _, own in rows
        ]
        for text in name_rows(axes, counts, right=True):
            text.set_fontsize(8)
        rule_rows(axes, [k - 0.5 for k, row in enumerate(rows) if row[1]])
        label_changes(axes, model, findings, coloured="class" not in features)


def _tally(table: pd.DataFrame, ranks: list[str]) -> pd.DataFrame:
    """Count the features of each taxon, those with most significant ones first."""
    taxa = table.groupby(ranks)
    counts = taxa[["lower", "higher"]].sum().assign(features=taxa.size())
    counts["median log2 fold change"] = taxa["change"].median()
    order = np.lexsort([-counts["features"], -counts["lower"] - counts["higher"]])
    return counts.iloc[order].reset_index()
