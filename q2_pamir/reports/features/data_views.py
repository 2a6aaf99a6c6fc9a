"""The features as the data have them: every one, by abundance, and by taxon."""

from functools import cache
from math import ceil

import numpy as np
import pandas as pd
from matplotlib import colormaps

from ...effects.results import LEAST_SAMPLES, NO_LIMIT, SIGNIFICANT, Abundance
from ...model.record import Model
from ...numerics.arrays import Array
from ...study.tables.lineages import is_lineage, read_lineage
from ..common.page import Page
from ..common.style import BLUE, VERMILION, frame, label, legend, line_style
from .drawing import (
    MOST_COLOURS,
    dot_colours,
    draw_dots,
    label_changes,
    name_rows,
    percentage,
    rule_rows,
)
from .findings import COMMON, SCARCE, Findings, four_digits, trait_values
from .wording import floor_name, share_name

# In the page itself, which these keep to a few megabytes.
_MOST_CELLS, _MOST_ROWS = 160_000, 12_000
_MOST_SAVED = 600_000  # cells in the download
_MOST_MARKS = 48
_DOMAINS = {"bacteria", "archaea", "fungi"}
_LEAST_FAMILIES, _MOST_FAMILIES, _MOST_PHYLA = 6, 15, 6
_UNNAMED = "unclassified"


def add_feature_table(
    page: Page, table: pd.DataFrame, findings: Findings | None, signs: Array
) -> None:
    """Let the reader search `table`. `signs` turn each axis to point as effects do."""
    shown, main = table.set_index("feature ID", drop=False), ["name"]
    caption = (
        "Click a heading to sort. A loading's 95% interval is gamma ± margin, and "
        "prevalence is the share of training samples with the feature."
    )
    if findings is not None:
        shown, main = _ranked(shown, findings)
        caption += (
            " An effect's interval runs from lower to upper; an open end is empty "
            f"here, and ±{NO_LIMIT:g} or beyond in the download."
        )
    main += [
        f"{name}-{k + 1}" for k in range(len(signs)) for name in ("gamma", "margin")
    ]
    searched = list(table.filter(["use", "feature ID", "lineage"]))
    others = [name for name in shown if name not in main + searched]
    shown = shown[main + others + searched]

    # A long table loses its lesser columns first, and then its last rows.
    if min(len(shown), _MOST_ROWS) * shown.shape[1] > _MOST_CELLS:
        shown = shown[main + searched]
        kept = "the main columns; extract-effects gives the rest"
        if table.size > _MOST_SAVED:
            saved = main + searched + _each(findings, "q-value")
            table = table.loc[:, table.columns.isin(saved)]
        else:
            kept = "every column"
        table = table.apply(four_digits)
        caption += (
            " Only the main columns are here: each contrast's effect and q-value, and "
            f"the loadings. The download has every row, to four digits, and {kept}."
        )
    if len(shown) > (most := min(_MOST_ROWS, _MOST_CELLS // shown.shape[1])):
        caption += f" The first {most:,} of {len(table):,} rows are here."
        shown = shown.head(most)
    shown = shown.apply(_for_the_page)

    turned = [
        f"{name}-{k}"
        for k in np.flatnonzero(signs < 0) + 1
        for name in ("gamma", "weight")
    ]
    if turned := list(shown.filter(turned)):
        shown[turned] *= -1
        shown = shown.rename(columns={name: f"−{name}" for name in turned})
        caption += (
            " Columns marked − are turned to point as the effects do; the download "
            "has the stored signs."
        )
    page.add("heading", "All features")
    page.table("features", caption, table, shown, searchable=True)


def _ranked(table: pd.DataFrame, findings: Findings) -> tuple[pd.DataFrame, list[str]]:
    """Order rows as the page ranks them, and name the columns that matter most."""
    ranked = findings.features.set_index("feature ID")
    change, q = findings.sizes[0], findings.q_name
    main = [*findings.sizes, q]
    if "class" in ranked:
        table = table.join(ranked[["class", change, q]])
        main = ["class", change, q, "any-q-value"]
        main += _each(findings, change, q)
    places = ranked.index.get_indexer(table.index)
    places[places < 0] = len(ranked)
    table = table.iloc[places.argsort(kind="stable")]
    ends = table.filter(_each(findings, "lower", "upper"))
    table = table.assign(**ends.mask(ends.abs() >= NO_LIMIT))
    return table, list(table.filter(["name", *main]))


def _each(findings: Findings | None, *names: str) -> list[str]:
    """Name these columns of each contrast."""
    if findings is None:
        return []
    suffixes = map(findings.effects.suffix, range(len(findings.effects.contrasts)))
    return [name + suffix for suffix in suffixes for name in names]


def _for_the_page(column: pd.Series) -> pd.Series:
    """Keep four decimals, or four digits of what is smaller, such as a q-value."""
    if column.dtype != float:
        return column
    return column.round(4).mask(column.abs() < 0.1, four_digits(column))


def add_abundance(page: Page, findings: Findings) -> None:
    """Draw the leading features, from summaries that show no single sample."""
    model, abundance, leaders = (
        findings.model,
        findings.effects.abundance,
        findings.leaders,
    )
    if abundance is None or not len(abundance.sizes):
        page.add(
            "text",
            f"Abundance is summarised only over {LEAST_SAMPLES} samples or more, so "
            "that no single sample shows, and this study is too small for that.",
        )
        return
    numbers = _abundances(model, abundance, leaders)
    # With many classes, draw those in which the leading features stand out.
    means = abundance.means[leaders.index]
    apart = np.abs(means - means.mean(axis=1, keepdims=True)).max(axis=0)
    drawn = np.sort(np.argsort(-apart, kind="stable")[:MOST_COLOURS])
    leaders = leaders.head(_MOST_MARKS // len(drawn))
    names, colours = _key(model, findings, abundance, drawn)

    rows = [label(name, 28) for name in leaders["name"]]
    key = 0.1 + 0.2 * ceil(len(drawn) / 2)  # inches
    height = 0.7 + key + len(leaders) * (0.14 + 0.075 * len(drawn))
    caption = _abundance_caption(model, abundance, len(drawn))
    with page.figure("abundance", caption, numbers, height) as figure:
        frame(figure, rows, top=key + 0.1, across=0.15)
        left, right = figure.subplots(1, 2, width_ratios=[5, 2])
        step, handles = 0.74 / len(drawn), []
        for k, (column, colour) in enumerate(zip(drawn, colours, strict=True)):
            places = np.arange(len(leaders)) + (k - (len(drawn) - 1) / 2) * step
            mean = abundance.means[leaders.index, column]
            spread = abundance.deviations[leaders.index, column]
            low = np.maximum(mean - spread, abundance.floor[0])
            left.hlines(places, low, np.minimum(mean + spread, 0), color=colour, lw=1)
            handles += left.plot(mean, places, "o", color=colour, markersize=4)
            shares = 100 * abundance.prevalence[leaders.index, column]
            right.hlines(places, 0, shares, color=colour, linewidth=4)
        left.axvline(abundance.floor[0], color="#BBBBBB", linestyle=":", zorder=0)
        left.locator_params(axis="x", integer=True, nbins=4, min_n_ticks=1)
        left.xaxis.set_major_formatter(percentage)
        name_rows(left, rows)
        left.set(xlabel=share_name(model).capitalize(), xlim=left.get_xlim())
        right.set(xlabel="Found in (%)", xlim=(0, 100), xticks=[0, 100], yticks=[])
        for axes in left, right:
            axes.set_ylim(len(leaders) - 0.5, -0.5)
            rule_rows(axes, np.arange(1, len(leaders)) - 0.5)
        legend(figure, handles, names, loc="upper center", ncols=2)


def _abundances(
    model: Model, abundance: Abundance, leaders: pd.DataFrame
) -> pd.DataFrame:
    rows, width = leaders.index, len(abundance.sizes)
    trait = trait_values(model, abundance.trait)
    return pd.DataFrame(
        {
            "name": leaders["name"].repeat(width),
            "feature ID": leaders["feature ID"].repeat(width),
            "trait": np.tile(trait, len(rows)),
            "samples": np.tile(abundance.sizes.astype(int), len(rows)),
            "prevalence": abundance.prevalence[rows].ravel(),
            "mean log10 share": abundance.means[rows].ravel(),
            "standard deviation": abundance.deviations[rows].ravel(),
        }
    )


def _key(
    model: Model, findings: Findings, abundance: Abundance, drawn: Array
) -> tuple[list[str], list]:
    """Name and colour the classes or bins that are `drawn`."""
    trait = abundance.trait[drawn]
    if model.classes is None:
        names = [
            f"{label(model.trait_name, 14)} about {value:g}"
            for value in _rounded(trait)
        ]
        colours = list(colormaps["viridis"](np.linspace(0, 0.85, len(drawn))))
    else:
        classes = [model.classes[int(place)] for place in trait]
        names = [label(name, 24) for name in classes]
        places = trait if len(model.classes) <= MOST_COLOURS else range(len(drawn))
        colours = [line_style(int(k))["color"] for k in places]
        if findings.positive is not None:
            colours = [VERMILION if c == findings.positive else BLUE for c in classes]
    sizes = abundance.sizes[drawn]
    return [f"{x} (n = {n:,.0f})" for x, n in zip(names, sizes, strict=True)], colours


def _rounded(values: Array) -> Array:
    """Keep just the digits that tell `values`, which rise, well apart."""
    gap = np.diff(values).min() if len(values) > 1 else 1
    return values.round(int(np.ceil(-np.log10(gap / 5))))


def _abundance_caption(model: Model, abundance: Abundance, drawn: int) -> str:
    caption = (
        "Geometric means, with one standard deviation each way. The dotted line is "
        f"{floor_name(model)}, which is added to every share; a mean is put there if "
        "under three samples have the feature. These are plain shares, adjusted for "
        "nothing, so they can differ from the effects."
    )
    if abundance.sizes.sum() < len(model.fit.placements.trait):
        part = "Classes" if model.classes else "Bins"
        caption += f" {part} of under {LEAST_SAMPLES} samples are left out."
    if drawn < len(abundance.sizes):
        caption += f" The {drawn} classes that stand out most are drawn."
    return caption


def add_turnover(page: Page, findings: Findings) -> None:
    """List the features that vanish or appear."""
    model, turnover = findings.model, findings.turnover
    if turnover.empty:
        return
    baseline, positive = findings.baseline, findings.positive
    before = f"in “{baseline}”" if baseline else "in the others"
    after = f"in “{positive}”" if positive else "in that class"
    if not model.classes:
        before, after = (f"at {end} {model.trait_name}" for end in ("low", "high"))
    names = {
        "baseline prevalence": f"prevalence {before}",
        "prevalence": f"prevalence {after}",
    }
    counts = turnover["change"].value_counts()
    caption = (
        f"Vanishing: {counts.get('vanishes', 0):,}. Appearing: "
        f"{counts.get('appears', 0):,}. Each changes its {share_name(model)} (q < "
        f"{SIGNIFICANT}), and either was never found on one side, or is in at most "
        f"{SCARCE:.0%} of the samples there and at least {COMMON:.0%} on the other. "
        "Prevalence is the share of samples in which it was found. A feature may still "
        "be there, below the limit of detection."
    )
    shown = turnover.drop(columns="feature ID").rename(columns=names)
    page.add("heading", "Features that vanish or appear")
    page.table("vanish-or-appear", caption, turnover, shown, searchable=True)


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


def add_taxa(page: Page, findings: Findings, lineages: dict[str, str] | None) -> None:
    """Show where the effects lie, by phylum and family."""
    read, features = cache(phylum_and_family), findings.features
    taxa = [read((lineages or {}).get(i, i)) for i in features["feature ID"]]
    table = pd.DataFrame(taxa, features.index, ["phylum", "family"])
    if (table == _UNNAMED).to_numpy().all():
        return
    table["change"], table["colour"] = findings.changes, dot_colours(findings)
    table["lower"] = findings.significant & ~findings.rises
    table["higher"] = findings.significant & findings.rises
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
        f"that are lower and higher at {findings.threshold}, of all that were tested. "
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
        label_changes(axes, findings, coloured="class" not in features)


def _tally(table: pd.DataFrame, ranks: list[str]) -> pd.DataFrame:
    """Count the features of each taxon, those with most significant ones first."""
    taxa = table.groupby(ranks)
    counts = taxa[["lower", "higher"]].sum().assign(features=taxa.size())
    counts["median log2 fold change"] = taxa["change"].median()
    order = np.lexsort([-counts["features"], -counts["lower"] - counts["higher"]])
    return counts.iloc[order].reset_index()
