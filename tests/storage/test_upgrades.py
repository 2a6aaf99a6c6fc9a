"""What is worked out once, when an older artifact is loaded."""

import json
import zipfile

from helpers import ROOT

from q2_pamir.errors import Scope, Severity
from q2_pamir.storage.model import load_model, save_model
from q2_pamir.storage.validation import load_validation


def unpacked(name, folder, header, **entries):
    """Unpack a released artifact's data, with other `entries` in its header."""
    with zipfile.ZipFile(ROOT / "tests" / "released" / f"{name}.qza") as archive:
        archive.extractall(folder)
    (data,) = folder.glob("*/data")
    content = json.loads((data / header).read_text())
    (data / header).write_text(json.dumps(content | entries))
    return data


NOTES = {
    "'age' varies mostly between only 6 batches, so intervals will be too narrow for "
    "a new batch.": ("narrow-intervals", Scope.NEW_BATCH, Severity.WARNING),
    "Covariate 'bmi' has no value for 3 of 48 training samples. They are taken as "
    "average in it for prediction.": ("covariate-gaps", Scope.STUDY, Severity.INFO),
    "Words that no release wrote.": ("other", Scope.STUDY, Severity.WARNING),
}


def test_notes_get_their_codes_and_keep_them(tmp_path):
    folder = unpacked("v3/numeric-model", tmp_path, "model.json", notes=list(NOTES))
    upgraded = load_model(folder)
    save_model(upgraded, folder)
    for model in (upgraded, load_model(folder)):
        assert {n: (n.code, n.scope, n.severity) for n in model.notes} == NOTES
    assert not list(folder.glob("evidence-*"))  # the old files went with the old model


def test_version_2_takes_the_rarer_class_for_positive_and_not_the_later(tmp_path):
    entries = {"classes": ["post", "pre"]}  # of 23 and 22 samples
    folder = unpacked("v2/classes-model", tmp_path, "model.json", **entries)
    model = load_model(folder)
    assert (model.positive, model.positive_reason) == ("pre", "it is the rarer")
    save_model(model, folder)
    assert load_model(folder).positive == "pre"


def test_splits_that_fell_back_are_found(tmp_path):
    note = (
        "In 1 of 2 splits, the training samples could not tell the trait from 'cage'."
    )
    folder = unpacked("v3/numeric-results", tmp_path, "validation.json", notes=[note])
    header, *rows = (
        line.split("\t")
        for line in (folder / "predictions.tsv").read_text().splitlines()
    )
    assert load_validation(folder).fell_back == []
    for row in rows:
        if row[2:5] == ["1", "2", "pamir"]:
            row[header.index("prediction")] = "0.25"
    lines = ["\t".join(row) + "\n" for row in [header, *rows]]
    (folder / "predictions.tsv").write_text("".join(lines))
    assert load_validation(folder).fell_back == [[1, 2]]
