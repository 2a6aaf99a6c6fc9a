"""A record is stored by its fields alone, and a failed save loses nothing."""

import errno
import json
import os
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
import pytest
from helpers import study
from numpy.testing import assert_array_equal

from q2_pamir import PAMIRClassifier, PAMIRRegressor, load
from q2_pamir.errors import Note, Scope, Severity
from q2_pamir.numerics.arrays import Array
from q2_pamir.storage.fields import Reader, Writer
from q2_pamir.storage.files import FormatError, write_array
from q2_pamir.stored import Axes


@dataclass(frozen=True)
class Label:
    text: str
    weight: float = 1.0


@dataclass(frozen=True)
class Inner:
    counts: Annotated[Array, Axes("k", dtype=int, nonnegative=True)]
    labels: list[Label]


@dataclass(frozen=True)
class Old:
    grid: Annotated[Array, Axes("k 2", gaps=True)]


@dataclass(frozen=True)
class New(Old):
    scales: Annotated[Array | None, Axes("k", positive=True)] = None
    inner: Inner | None = None
    notes: list[Note] = field(default_factory=list)
    floor: int = 1


GRID = np.array([[1, np.nan], [2, 3], [4, 5]])
NOTE = Note("a-code", "Words.", Scope.EFFECTS, Severity.INFO)
FULL = New(GRID, np.ones(3), Inner(np.arange(3), [Label("é", 0.5)]), [NOTE], 10)


def stored_and_read(record, folder, **entries):
    writer = Writer({})
    writer.record(record)
    for name, values in writer.arrays.items():
        write_array(folder / f"{name}.npy", values)
    header = json.loads(json.dumps(writer.header)) | entries
    return Reader(folder / "header.json", header, {}).record(New)


def test_every_kind_of_field_comes_back(tmp_path):
    found = stored_and_read(FULL, tmp_path)
    assert set(os.listdir(tmp_path)) == {"grid.npy", "scales.npy", "inner-counts.npy"}
    assert_array_equal(found.grid, GRID)
    assert found.inner.counts.dtype == int and found.inner.counts.tolist() == [0, 1, 2]
    assert (found.inner.labels, found.floor) == (FULL.inner.labels, 10)
    assert found.notes == [NOTE] and vars(found.notes[0]) == vars(NOTE)


def test_an_older_artifact_gets_the_defaults(tmp_path):
    found = stored_and_read(Old(GRID), tmp_path)
    assert (found.scales, found.inner, found.notes, found.floor) == (None, None, [], 1)


@pytest.mark.parametrize(
    ("change", "entries", "message"),
    [
        ({"scales": np.ones(4)}, {}, r"scales.npy .* call for \(3,\)"),
        ({"grid": np.ones((3, 3))}, {}, r"grid.npy .* call for \(3, 2\)"),
        ({"grid": GRID * np.inf}, {}, "non-finite"),
        ({"scales": np.zeros(3)}, {}, "not positive"),
        ({"inner": Inner(-np.ones(3), [])}, {}, "negative"),
        ({"inner": Inner(np.ones(3) / 2, [])}, {}, "fraction"),
        ({}, {"floor": True}, "'floor' is missing or of the wrong kind"),
        ({}, {"inner_labels": [{"weight": 1}]}, "'text' is missing"),
        ({}, {"notes": [dict(vars(NOTE), text="", scope="?")]}, "'notes' is"),
    ],
)
def test_a_field_is_checked_as_it_is_declared(change, entries, message, tmp_path):
    with pytest.raises(FormatError, match=message):
        stored_and_read(replace(FULL, **change), tmp_path, **entries)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_save_that_fails_loses_nothing(tmp_path, monkeypatch):
    old = PAMIRClassifier().fit(*study(p=10, classes=2))
    new = PAMIRRegressor(calibrate=False).fit(*study(p=10))
    old.save(tmp_path)
    own = {"notes.txt": b"mine", "my-counts.npy": b"mine too"}
    for name, content in own.items():
        (tmp_path / name).write_bytes(content)
    before = contents(tmp_path)

    # While writing, while the old files move aside, and while the new ones move in.
    failures = (np, "save", 5), (os, "replace", 5), (os, "replace", len(before) + 5)
    for module, name, failing in failures:
        real, calls = getattr(module, name), iter(range(1, 10_000))

        def full_disk(*args, real=real, calls=calls, failing=failing, **kwargs):
            if next(calls) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*args, **kwargs)

        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr(module, name, full_disk)
            new.save(tmp_path)
        assert contents(tmp_path) == before

    new.save(tmp_path)
    assert type(load(tmp_path)) is PAMIRRegressor
    assert own.items() <= contents(tmp_path).items()
    assert not list(tmp_path.glob("calibration*"))
