"""From a record to header entries and arrays, and back, by its fields' types.

An array is a .npy file. A record that holds one is stored field by field, under its own
name. Anything else is a header entry. `q2_pamir.stored` says how a field is declared.
"""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from enum import Enum
from functools import cache
from math import isfinite
from pathlib import Path
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

import numpy as np

from ..errors import Note
from ..numerics.arrays import Array
from ..stored import Axes
from .files import read_array, require

PARTS = "parts"  # the header's list of the optional arrays and records that are there


@dataclass(frozen=True)
class Field:
    """What a field's declaration says of how it is stored."""

    name: str
    hint: Any  # its whole type
    kind: Any  # that type without `| None`
    axes: Axes | None
    has_default: bool

    @property
    def optional(self) -> bool:
        return self.has_default or self.hint != self.kind

    @property
    def is_record(self) -> bool:
        return is_dataclass(self.kind)

    @property
    def in_files(self) -> bool:
        inner = fields_of(self.kind) if self.is_record else []
        return self.axes is not None or any(field.in_files for field in inner)


@cache
def fields_of(record: Any) -> list[Field]:
    hints = get_type_hints(record, include_extras=True)
    if is_typeddict(record):
        defaults = {name: name in record.__optional_keys__ for name in hints}
    else:
        defaults = {
            field.name: (field.default is not MISSING)
            or (field.default_factory is not MISSING)
            for field in fields(record)
        }
    return [_field(name, hints[name], defaults[name]) for name in defaults]


def _field(name: str, hint: Any, has_default: bool) -> Field:
    axes = None
    if get_origin(hint) is Annotated:
        hint, axes = get_args(hint)
    others = [choice for choice in _choices(hint) if choice is not NoneType]
    kind = others[0] if len(others) == 1 else hint
    if axes is None and np.ndarray in (kind, get_origin(kind)):
        raise TypeError(f"Declare the axes of {name!r}: Annotated[Array, Axes(...)].")
    return Field(name, hint, kind, axes, has_default)


def _choices(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _name(prefix: str, field: Field, names: Mapping[str, str]) -> str:
    """Name what a field stores: by its record's name and its own, unless in `names`."""
    name = f"{prefix}-{field.name}".lstrip("-").replace("_", "-")
    return names.get(name, name)


def _entry(name: str) -> str:
    return name.replace("-", "_")


def layout(
    record: Any, names: Mapping[str, str], prefix: str = ""
) -> Iterator[tuple[str, Field]]:
    """Yield the name of each file and header entry that a kind of record may have."""
    for field in fields_of(record):
        name = _name(prefix, field, names)
        if field.in_files and field.is_record:
            yield from layout(field.kind, names, name)
        else:
            yield (name if field.axes else _entry(name)), field


class Writer:
    """Takes records apart into a header and arrays."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self.names = names
        self.header: dict[str, Any] = {PARTS: []}
        self.arrays: dict[str, Array] = {}

    def record(self, record: Any, prefix: str = "") -> None:
        for field in fields_of(record.__class__):
            name = _name(prefix, field, self.names)
            value = getattr(record, field.name)
            if not field.in_files:
                _add(self.header, _entry(name), to_json(value))
            elif value is not None:
                if field.optional:
                    self.header[PARTS].append(name)
                if field.axes:
                    _add(self.arrays, name, value)
                else:
                    self.record(value, name)


def _add(stored: dict[str, Any], name: str, value: Any) -> None:
    if name in stored:
        raise TypeError(f"Two fields would be stored as {name!r}. Rename one.")
    stored[name] = value


class Reader:
    """Builds records from a header and the arrays beside it, and checks each."""

    def __init__(
        self, path: Path, header: dict[str, Any], names: Mapping[str, str]
    ) -> None:
        self.path, self.header, self.names = path, header, names
        self.lengths: dict[str, int] = {}  # of the named axes
        self.ready: dict[str, Any] = {}  # by stored name, values that no file holds
        self.files: list[str] = []  # that were asked for

    def record(self, record: Any, prefix: str = "") -> Any:
        values = {}
        for field in fields_of(record):
            name = _name(prefix, field, self.names)
            if name in self.ready:
                values[field.name] = self.ready[name]
            elif not field.in_files:
                entry = _entry(name)
                values |= _read_entry(self.header, entry, field, self.path.name)
            elif field.optional and name not in self.header[PARTS]:
                if not field.has_default:
                    values[field.name] = None
            elif field.axes:
                values[field.name] = self.array(name, field.axes)
            else:
                values[field.name] = self.record(field.kind, name)
        return record(**values)

    def array(self, name: str, axes: Axes) -> Array:
        file = f"{name}.npy"
        self.files.append(file)
        values = read_array(self.path.with_name(file))
        words, shape = axes.names.split(), values.shape
        require(len(shape) == len(words), file, f"its shape is {shape}")
        wanted = tuple(map(self._length, words, shape))
        problem = f"its shape is {shape}, and the other files call for {wanted}"
        require(shape == wanted, file, problem)
        known = values[~np.isnan(values)] if axes.gaps else values
        require(np.isfinite(known).all(), file, "it holds a non-finite value")
        if axes.positive:
            require((known > 0).all(), file, "it holds a value that is not positive")
        if axes.nonnegative:
            require((known >= 0).all(), file, "it holds a negative value")
        if axes.rising:
            require((np.diff(values) >= 0).all(), file, "its values do not rise")
        if axes.dtype is int:
            require((values % 1 == 0).all(), file, "it holds a fraction")
        return values.astype(axes.dtype, copy=False)

    def _length(self, axis: str, found: int) -> int:
        if axis.isdigit():
            return int(axis)
        return found if axis == "*" else self.lengths.setdefault(axis, found)


def to_json(value: Any) -> Any:
    """Return `value` in the types that JSON has."""
    if isinstance(value, Note):
        value = _StoredNote(value.code, str(value), value.scope, value.severity)
    if isinstance(value, Enum):
        return value.value
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    return value


@dataclass(frozen=True)
class _StoredNote:
    code: str
    text: str
    scope: Any
    severity: Any


class _WrongKind(Exception):
    """A header's value is not of its field's type."""


def from_json(value: Any, hint: Any, file: str, entry: str) -> Any:
    """Return a header's `entry` as the type `hint`, or refuse the `file`."""
    try:
        return _converted(value, hint, file)
    except _WrongKind:
        require(False, file, f"{entry!r} is missing or of the wrong kind")


def read_entries(header: dict[str, Any], wanted: list[Field], file: str) -> Any:
    """Return the values that `header` has of fields, less any left at a default."""
    values: dict[str, Any] = {}
    for field in wanted:
        values |= _read_entry(header, field.name, field, file)
    return values


def _read_entry(
    header: dict[str, Any], entry: str, field: Field, file: str
) -> dict[str, Any]:
    if entry not in header and field.has_default:
        return {}
    return {field.name: from_json(header.get(entry, MISSING), field.hint, file, entry)}


def _converted(value: Any, hint: Any, file: str) -> Any:
    origin, inner = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        for choice in inner:
            try:
                return _converted(value, choice, file)
            except _WrongKind:
                continue
    elif origin in (list, tuple) and isinstance(value, list):
        return origin(_converted(item, inner[0], file) for item in value)
    elif origin is dict and isinstance(value, dict):
        return {key: _converted(item, inner[1], file) for key, item in value.items()}
    elif (is_dataclass(hint) or is_typeddict(hint)) and isinstance(value, dict):
        return hint(**read_entries(value, fields_of(hint), file))
    elif hint is Note:
        note = _converted(value, _StoredNote, file)
        return _made(Note, note.code, note.text, note.scope, note.severity)
    elif origin is None and isinstance(hint, type) and issubclass(hint, Enum):
        return _made(hint, value)
    elif _is_plainly(value, hint):
        return value
    raise _WrongKind


def _made(kind: type, *values: Any) -> Any:
    try:
        return kind(*values)
    except ValueError:
        raise _WrongKind from None


def _is_plainly(value: Any, hint: Any) -> bool:
    if hint is Any:
        return value is not MISSING
    if get_origin(hint) is Literal:
        return value in get_args(hint)
    if hint is float:
        return type(value) is int or (type(value) is float and isfinite(value))
    return type(value) is hint
