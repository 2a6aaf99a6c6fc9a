"""Metadata columns as people type them: gaps, numbers, labels and their spellings."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ...errors import PAMIRError, examples
from ...numerics.arrays import Array

MISSING_WORDS = (
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "nan",
    "null",
    "missing",
    "unknown",
    "unspecified",
    "not applicable",
    "not available",
    "not collected",
    "not provided",
    "not recorded",
    "restricted access",
)
# Among labels these may be real: "-" beside "+", or "ND" for a normal diet.
_MISSING_AMONG_NUMBERS = {"-", "--", "–", "—", ".", "?", "nd", "n.d."}
_MOST_CODES = 10
_MOST_LEVELS = 4  # of codes with fractions, such as doses
_BOOLEANS = {"true": "1", "false": "0"}
# Control characters and zero-width marks, which a copied cell can bring along.
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1f\x7f\xad\u200b-\u200f\u2060\ufeff]")

# Numbers as people type them into a spreadsheet.
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_EITHER_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)
_EITHER_POINT = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}", re.ASCII)
_DECIMAL_COMMA = re.compile(
    r"[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][+-]?\d{1,2})?", re.ASCII
)
_THOUSANDS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", re.ASCII)
_ASCII = str.maketrans("０１２３４５６７８９．，－−", "0123456789.,--")
_QUANTITY = re.compile(r"[<>≤≥~≈=±$€£]*\s*[+-]?[.,]?\d.*")
# Many IDs start with a digit too, but go on as no unit does: 41000_S1_L001.
_LIKE_ID = re.compile(r".*(_|\d[A-Za-z]+\d\d|\d[.-][A-Za-z]+\d)")


def _as_shown(text: str) -> str:
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def spelling(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", _as_shown(text)).casefold().split())


def restored(asked: str, known: Iterable[str]) -> str:
    """Return the one of `known` that Galaxy would pass as `asked`, or else `asked`.

    In a text parameter, Galaxy puts an X for each character that is not ASCII.
    """
    if "X" not in asked:
        return asked
    same = {name for name in known if re.sub(r"[^\x00-\x7f]", "X", name) == asked}
    return same.pop() if len(same) == 1 else asked


def as_text(
    column: pd.Series, missing_values: Sequence[str] | None, quantity: bool = False
) -> pd.Series:
    """Return the column's cells as text, less those that count as missing.

    In what is known to be a `quantity`, a dash is missing whatever the other cells.
    """
    column = column.dropna()
    numeric = pd.api.types.is_numeric_dtype(column)
    text = column.map(format_number if numeric else str).astype(object)
    if numeric and missing_values is None:
        return text
    # Cells that look the same are one label, under the commonest of their encodings.
    # pandas and numpy take a NUL for the end of a string, at times, so none is kept.
    sizes = Counter(text)
    usual = {
        _as_shown(cell): cell
        for cell in sorted(sizes, key=lambda cell: (sizes[cell], -len(cell)))
    }
    text = text.map(lambda cell: usual[_as_shown(cell)].replace("\0", "")).astype(
        object
    )
    text = text[text != ""]
    cells = set(text)
    if missing_values is not None:
        words = {spelling(restored(word, cells)) for word in missing_values}
        codes = {float(word) for word in words if is_plain_number(word)}
        missing = {
            cell
            for cell in cells
            if spelling(cell) in words or (numeric and float(cell) in codes)
        }
    else:
        words = {spelling(word) for word in MISSING_WORDS}
        missing = {
            cell
            for cell in cells
            if spelling(cell).replace("_", "") in words
            or spelling(cell).startswith("missing:")
        }
        marks = {cell for cell in cells if spelling(cell) in _MISSING_AMONG_NUMBERS}
        rest = cells - missing - marks
        if quantity or (len(rest) > 1 and all(map(is_number, rest))):
            missing |= marks
    return text[~text.isin(missing)]


def read_trait(
    column: pd.Series,
    samples: Sequence[str],
    trait_type: str = "auto",
    missing_values: Sequence[str] | None = None,
) -> pd.Series:
    """Return the trait of those `samples` that have one: floats, or text labels."""
    name = str(column.name)
    everyone = as_text(column, missing_values)
    text = everyone[everyone.index.isin(samples)]
    if trait_type == "categorical" or text.empty:
        return text
    cells = list(text.unique())
    if trait_type == "numeric":
        return as_quantity(column, everyone, text)
    labels = holds_labels(column, everyone, text)
    if labels is None:
        raise PAMIRError(
            f"Column {name!r} could be classes or a quantity: it holds a few "
            f"numbers ({examples(ordered_classes(cells))}), one of them only once, and "
            "a word for a missing value. Set trait_type to 'numeric' or 'categorical'.",
            code="unusable-trait",
        )
    if labels:
        check_spellings(
            cells,
            name,
            "Make them the same, or set trait_type to "
            "'categorical' if they are different classes.",
        )
        return text
    values = as_quantity(
        column, everyone, text, " If they are classes, set trait_type to 'categorical'."
    )
    if values.nunique() == 2:
        return text.groupby(values).transform("min")  # one spelling for each
    return values


def as_quantity(
    column: pd.Series, everyone: pd.Series, text: pd.Series, advice: str = ""
) -> pd.Series:
    """Return `text` as floats. It is some of `everyone`, which is `column` as text."""
    name, cells = str(column.name), list(text.unique())
    if pd.api.types.is_numeric_dtype(column) and np.isfinite(column[text.index]).all():
        return column[text.index].astype(float)
    if strays := [cell for cell in cells if not is_number(cell)]:
        where = text.index[text.isin(strays)]
        raise PAMIRError(
            f"Column {name!r} is read as numeric, but these cells are not numbers: "
            f"{examples(strays)} (samples {examples(where, 3)}). Rewrite them as "
            f"plain numbers, or list them in missing_values.{advice}",
            code="unreadable-number",
        )
    return text.map(parse_numbers(cells, name, everyone.unique())).astype(float)


def holds_labels(
    column: pd.Series, everyone: pd.Series, text: pd.Series
) -> bool | None:
    """Tell labels from a quantity, or return None if it could be either."""
    if pd.api.types.is_numeric_dtype(column):
        return False
    return not _means_numbers(list(text.unique())) or _are_codes(column, everyone, text)


def _means_numbers(cells: list[str]) -> bool:
    """Tell a numeric column with stray cells from labels, some of them digits."""
    numbers = sum(map(is_number, cells))
    quantities = sum(map(is_quantity, cells))
    if not numbers and all(map(_LIKE_ID.match, cells)):
        return False
    if numbers == len(cells) or (0 < numbers < quantities):
        return True
    mostly = quantities > len(cells) / 2
    return mostly and (numbers > 5 or quantities > _MOST_CODES)


def _are_codes(column: pd.Series, everyone: pd.Series, text: pd.Series) -> bool | None:
    """Tell whether the numbers in `text` are meant as the names of classes."""
    cells = list(text.unique())
    if not all(map(is_plain_number, cells)):
        return False
    if len(cells) > _MOST_CODES:
        return False
    if all(map(str.isdigit, cells)) and any(re.match(r"0\d", c) for c in cells):
        return True
    if not all(map(is_plain_number, everyone)):
        return False
    if len(everyone) == column.count():
        return True  # QIIME 2 would have called it numeric, unless told otherwise
    # A word such as NA makes a column categorical too, and the framework does not
    # say whether it was declared so. Codes are few, and much repeated.
    sizes = text.astype(float).value_counts()
    whole = all(value.is_integer() for value in map(float, cells))
    if len(sizes) > (_MOST_CODES if whole else _MOST_LEVELS) or sizes.mean() < 3:
        return False
    return None if len(sizes) > 2 and sizes.min() < 2 else True


def check_spellings(labels: Iterable[str], column: str, fix: str) -> None:
    """Refuse labels that differ only in case or spacing."""
    if clash := spelling_clash(labels, column):
        raise PAMIRError(f"{clash} {fix}", code="two-spellings")


def spelling_clash(labels: Iterable[str], column: str) -> str | None:
    """Say which labels differ only in case, spacing or Unicode form, if any do."""
    spellings = defaultdict(set)
    for label in labels:
        spellings[spelling(label)].add(label)
    clashes = [sorted(found) for found in spellings.values() if len(found) > 1]
    if not clashes:
        return None
    quoted = [
        map(ascii if len(set(map(_as_shown, clash))) < len(clash) else repr, clash)
        for clash in clashes[:5]
    ]
    return (
        f"Column {column!r} has labels that differ only in case or spacing, or in "
        f"their Unicode form: {'; '.join(map(' and '.join, quoted))}."
    )


def read_groups(
    column: pd.Series,
    samples: Sequence[str],
    missing_values: Sequence[str] | None,
    role: str = "groups",
) -> pd.Series:
    """Return the group, or in that `role` the batch, of each of `samples`, as text."""
    groups = as_text(column, missing_values).reindex(samples)
    if groups.isna().any():
        unit = "subject" if role == "groups" else "batch"
        raise PAMIRError(
            f"The {role} column {column.name!r} has no value for samples "
            f"{examples(groups.index[groups.isna()])}. Give each its {unit}, or a "
            "name of its own if it is independent of the rest. If a word such as NA "
            "is a real name, set missing_values.",
            code="missing-label",
        )
    check_spellings(
        groups.unique(),
        str(column.name),
        "Make them the same, or clearly different if they are not.",
    )
    return groups


def ordered_classes(labels: Iterable[str]) -> list[str]:
    """Sort labels, by value if all are plain numbers."""
    classes = sorted(set(labels))
    return sorted(classes, key=float) if all(map(is_plain_number, classes)) else classes


def _meaning(name: str) -> str:
    """Spell 1, 1.0, 001 and True alike. Runs 1.1 and 1.10 stay apart."""
    text = spelling(name)
    return _BOOLEANS.get(text) or re.sub(r"^0*(\d+?)([.,]0+)?$", r"\1", text)


def find_levels(names: Iterable[str | float], known: Sequence[str]) -> Array:
    """Return the position of each of `names` in `known`; -1 for a gap or a new one."""
    places = {_meaning(name): place for place, name in enumerate(known)}
    codes, distinct = pd.factorize(np.array(list(names), object))
    return np.array([*(places.get(_meaning(x), -1) for x in distinct), -1])[codes]


def check_levels(names: Iterable[str], column: str | None) -> None:
    """Refuse names that `find_levels` could not tell apart."""
    seen: dict[str, str] = {}
    for name in sorted(set(names)):
        if (first := seen.setdefault(_meaning(name), name)) != name:
            raise PAMIRError(
                f"Column {column!r} spells one name in two ways: {first!r} and "
                f"{name!r}. Make them the same, or clearly different if they are not.",
                code="two-spellings",
            )


def _tidy(text: str) -> str:
    """Undo full-width digits, a typeset minus and spaces between thousands."""
    return re.sub(
        r"(?<=\d)\s(?=\d{3}\b)", "", _as_shown(text).strip().translate(_ASCII)
    )


def is_plain_number(text: str) -> bool:
    """Tell whether QIIME 2 itself would read `text` as a number."""
    return bool(_PLAIN.fullmatch(text))


def is_number(text: str) -> bool:
    forms = _PLAIN, _DECIMAL_COMMA, _THOUSANDS_COMMA
    return any(form.fullmatch(_tidy(text)) for form in forms)


def is_quantity(text: str) -> bool:
    """Tell whether `text` starts like a number, as ``<5`` and ``7 years`` do."""
    return bool(_QUANTITY.fullmatch(_tidy(text)))


def format_number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def parse_numbers(
    cells: Iterable[str], column: str, others: Iterable[str] = ()
) -> dict[str, float]:
    """Read `cells`, letting the clear ones and `others` settle what a comma means."""
    tidy = {cell: _tidy(cell) for cell in cells}
    unclear = [cell for cell, text in tidy.items() if _EITHER_COMMA.fullmatch(text)]
    evidence = [*tidy.values(), *map(_tidy, others)]
    clear = [text for text in evidence if not _EITHER_COMMA.fullmatch(text)]
    comma_is_decimal = any(_DECIMAL_COMMA.fullmatch(text) for text in clear)
    point_is_decimal = any(
        _THOUSANDS_COMMA.fullmatch(text)
        or (
            "." in text and _PLAIN.fullmatch(text) and not _EITHER_POINT.fullmatch(text)
        )
        for text in clear
    )
    if comma_is_decimal != point_is_decimal:
        unclear = []
    if comma_is_decimal and not point_is_decimal:
        unclear = [cell for cell, text in tidy.items() if _EITHER_POINT.fullmatch(text)]
    if unclear:
        raise PAMIRError(
            f"Column {column!r} has ambiguous numbers: {examples(unclear)}. The mark "
            "could separate thousands or decimals. Write them with a decimal point "
            "and no thousands separator, as in 1200 or 1.2.",
            code="unreadable-number",
        )

    def value(text: str) -> float:
        either = _EITHER_COMMA.fullmatch(text)
        if comma_is_decimal if either else _DECIMAL_COMMA.fullmatch(text):
            return float(text.replace(".", "").replace(",", "."))
        return float(text.replace(",", ""))

    return {cell: value(text) for cell, text in tidy.items()}
