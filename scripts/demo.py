"""The Python side of `make demo`: its three reports, and the first sentence of each.

With --unpack it opens the .qzv files that the `qiime` commands wrote. Otherwise it runs
the same analysis itself, which needs no QIIME 2.
"""

import argparse
import html
import re
import shutil
from pathlib import Path

import pandas as pd

TITLES = {
    "cv_plot": "Cross-validation",
    "loadings_plot": "Which taxa",
    "evaluation": "A new cohort",
}


def simulated(seed: int) -> tuple[pd.DataFrame, pd.Series]:
    """Return the study that `qiime pamir simulate --p-n-classes 2` gives."""
    from q2_pamir.paper.simulation import sparse_study

    drawn = sparse_study(200, 200, 10_000, seed, classes=2)
    samples = [f"sample-{seed}-{i}" for i in range(1, 201)]
    features = [f"taxon-{j}" for j in range(1, 201)]
    trait = pd.Series([f"class-{k + 1}" for k in drawn.y], samples, name="trait")
    return pd.DataFrame(drawn.counts, samples, features), trait


def analyse(folder: Path) -> None:
    from q2_pamir.model.predicting import prediction_table
    from q2_pamir.model.training import train
    from q2_pamir.reports.accuracy.pages import evaluation_page, validation_page
    from q2_pamir.reports.features.loadings import loadings_page
    from q2_pamir.storage.model import save_model
    from q2_pamir.study.assembly import NewSamples, assemble_study, attach_truth
    from q2_pamir.study.options import Options
    from q2_pamir.study.tables.reading import read_new_table, read_training_table
    from q2_pamir.validation.assessment import assess_cohort
    from q2_pamir.validation.running import ValidationPlan, cross_validation

    counts, trait = simulated(0)
    study = assemble_study(read_training_table(counts), trait)
    model = train(study, Options())
    (folder / "model").mkdir(exist_ok=True)
    save_model(model, folder / "model")
    results = cross_validation(study, ValidationPlan(), Options())
    validation_page(folder / "cv_plot", results).write()
    loadings_page(folder / "loadings_plot", model, None).write()

    counts, trait = simulated(1)
    samples = NewSamples(read_new_table(model.features, counts))
    rows, left_out = attach_truth(
        prediction_table(model, samples), trait, "error", None
    )
    assessed = assess_cohort(rows, "trait", None)
    evaluation_page(folder / "evaluation", assessed, left_out).write()


def unpack(folder: Path) -> None:
    import qiime2

    for name in TITLES:
        qiime2.Visualization.load(folder / f"{name}.qzv").export_data(folder / name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--unpack", action="store_true")
    arguments = parser.parse_args()
    folder = arguments.folder
    for name in TITLES:
        shutil.rmtree(folder / name, ignore_errors=True)
        (folder / name).mkdir(parents=True)
    if arguments.unpack:
        unpack(folder)
        ending = f"The artifacts and .qzv files are in {folder}/."
    else:
        analyse(folder)
        ending = f"In Python, q2_pamir.load('{folder}/model') gives the model."
    for name, title in TITLES.items():
        page = folder / name / "index.html"
        lead = re.findall(r'<p class="lead">(.*)</p>', page.read_text())[0]
        print(f"\n{title}: open {page}\n  {html.unescape(lead)}")
    print(f"\n{ending}")


if __name__ == "__main__":
    main()
