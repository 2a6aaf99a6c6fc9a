"""The commands of docs/inputs.md, on small files in each profiler's layout."""

import subprocess
import zipfile

import biom.cli
import pandas as pd
import pytest
import qiime2
from helpers import labelled, study
from test_docs import blocks, run_commands

from q2_pamir.model.record import Model

METAPHLAN_2, METAPHLAN_3, IMPORT, CHOOSE_A_RANK = blocks("docs/inputs.md", "bash")
COUNTS, Y = study(24, 16, classes=2)
RANKS = [["k__B", f"f__F{j % 4}", f"g__G{j % 8}", f"s__S{j}"] for j in range(16)]
PERCENT = 80 * COUNTS.T / COUNTS.sum(axis=1)
MERGED = pd.concat(
    [
        pd.DataFrame(20.0, ["UNKNOWN"], PERCENT.columns),
        *(
            PERCENT.groupby(["|".join(x[:k]) for x in RANKS]).sum()
            for k in (1, 2, 3, 4)
        ),
    ]
).round(5)


def shell(script, folder):
    """Run `script`, and return its qiime and biom commands, which are only listed."""
    listing = 'qiime() { echo qiime "$@"; }; biom() { echo biom "$@"; }\n'
    output = subprocess.check_output(["sh", "-ec", listing + script], cwd=folder)
    return [line.split() for line in output.decode().splitlines()]


def test_from_merged_tables_to_reports(tmp_path, monkeypatch):
    plain = MERGED.to_csv(sep="\t", index_label="clade_name")
    header, body = plain.split("\n", 1)
    version_2 = f"{header}\n#SampleID" + "\tMetaphlan2_Analysis" * 24 + f"\n{body}"
    (tmp_path / "merged_abundance_table.txt").write_text(version_2)
    with_ids = MERGED.copy()
    with_ids.insert(0, "NCBI_tax_id", "2|1239")
    version_3 = "#mpa_v31\n" + with_ids.to_csv(sep="\t", index_label="clade_name")
    (tmp_path / "all_metaphlan3.txt").write_text(version_3)
    for script in (METAPHLAN_3, METAPHLAN_2):
        shell(script, tmp_path)
        assert (tmp_path / "table.tsv").read_text() == plain

    metadata = (
        labelled(Y, "control", "case").to_frame().assign(subject=[*range(12)] * 2)
    )
    metadata.to_csv(tmp_path / "metadata.tsv", sep="\t", index_label="sample-id")
    taxonomy = pd.DataFrame({"Taxon": MERGED.index}, MERGED.index)
    qiime2.Artifact.import_data(
        "FeatureData[Taxonomy]", taxonomy.rename_axis("Feature ID")
    ).save(str(tmp_path / "taxonomy.qza"))
    convert, *commands = shell(IMPORT + CHOOSE_A_RANK, tmp_path)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as stop:
        biom.cli.cli(convert[1:])
    assert not stop.value.code
    for command in commands:
        if command[2] in ("fit", "cross-validate"):
            command += "--p-repeats 1 --p-cv 2 --p-no-baselines".split()
    run_commands(commands, tmp_path)

    features = qiime2.Artifact.load("results/model.qza").view(Model).features
    assert features.is_profile and set(features.ids) == set(map("|".join, RANKS))
    for report, text in [
        ("results/loadings_plot", "16 rows at the rank of species"),
        ("family", "4 rows at the rank of family"),
        ("genus", "8 rows at the rank of genus"),
    ]:
        with zipfile.ZipFile(f"{report}.qzv") as archive:
            (page,) = (n for n in archive.namelist() if n.endswith("data/index.html"))
            assert text in archive.read(page).decode()
