"""Numbers as people type them into a spreadsheet."""

import re
from collections.abc import Iterable

from ...errors import PAMIRError, examples

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_EITHER_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)
_EITHER_POINT = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}", re.ASCII)
_DECIMAL_COMMA = re.compile(
    r"[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][+-]?\d{1,2})?", re.ASCII
)
_THOUSANDS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", re.ASCII)
_ASCII = str.maketrans("０１２３４５６７８９．，－−", "0123456789.,--")
_QUANTITY = re.compile(r"[<>≤≥~≈=±$€£]*\s*[+-]?[.,]?\d.*")


def _tidy(text: str) -> str:
    """Undo full-width digits, a typeset minus and spaces between thousands."""
    return re.sub(r"(?<=\d)\s(?=\d{3}\b)", "", text.strip().translate(_ASCII))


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
            "and no thousands separator, as in 1200 or 1.2."
        )

    def value(text: str) -> float:
        either = _EITHER_COMMA.fullmatch(text)
        if comma_is_decimal if either else _DECIMAL_COMMA.fullmatch(text):
            return float(text.replace(".", "").replace(",", "."))
        return float(text.replace(",", ""))

    return {cell: value(text) for cell, text in tidy.items()}
