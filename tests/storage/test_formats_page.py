"""The page on formats lists what is stored, and nothing else."""

import re

from helpers import ROOT

from q2_pamir.model.record import Model
from q2_pamir.storage import model, validation
from q2_pamir.storage.fields import layout
from q2_pamir.storage.sample_data import PREDICTIONS, TRAIT

PAGE = (ROOT / "docs" / "formats.md").read_text()


def rows_under(heading):
    """Return the quoted names in each cell of the table that has this heading."""
    table = PAGE[PAGE.index(f"| {heading} |") :].split("\n\n")[0]
    rows = [line.split("|")[1:] for line in table.splitlines()[2:]]
    return [[re.findall("`(.*?)`", cell) for cell in row] for row in rows]


def with_prefixes(rows):
    prefixes, names = [""], set()
    for own, listed, *_ in rows:
        prefixes = own or prefixes
        names |= {prefix + name for prefix in prefixes for name in listed}
    return names


def test_a_models_files_and_entries():
    stored = dict(layout(Model, model.NAMES))
    arrays = {name for name, field in stored.items() if field.axes}
    assert with_prefixes(rows_under("prefix | array")) == arrays
    entries = set(stored) - arrays | {"parts", "calibrated"}
    assert with_prefixes(rows_under("prefix | in `model.json`")) == entries


def test_a_validations_entries():
    listed = {name for row in rows_under("in `validation.json`") for name in row[0]}
    assert listed == {field.name for field in validation.ENTRIES} | {"rows"}


def test_the_versions():
    assert model.VERSION == validation.VERSION
    assert (
        f"is {model.VERSION} for models and validation results, "
        f"{PREDICTIONS.version} for predictions and {TRAIT.version} for traits"
    ) in PAGE
