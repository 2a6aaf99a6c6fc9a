"""Which of two classes is the one to be found."""

import re
from collections.abc import Sequence

from ...errors import PAMIRError, examples
from .numbers import is_plain_number
from .order import later_of, words_of

# Words that mark a control wherever they stand, as in "healthy donor" or "non-IBD".
_CONTROL_WORD = re.compile(
    r"controls?|ctrls?|ctl|healthy|normal|no|non\w*|not|never|without|negative|neg"
    r"|false|absent|unaffected|uninfected|untreated|unexposed|placebo|sham|vehicle"
    r"|baseline|reference|benign|lean|wildtype|free|hc"
)
# Labels that mark one only when they stand alone: "vitamin H" is no control.
_CONTROL_LABELS = {"h", "n", "nc", "con", "wt", "wild type", "well", "health", "-"}


def choose_positive(
    classes: Sequence[str] | None,
    sizes: Sequence[float],
    asked: str | None = None,
    reference: str | None = None,
    *,
    by_order: bool = True,
) -> tuple[str | None, str]:
    """Return the positive class, and a clause that says why it is that one.

    `sizes` are the classes' counts or shares. Only a trait with two classes has a
    positive one; any other gives None. Artifacts of versions 1 and 2 were made without
    `by_order`, and keep their direction.
    """
    if (named := named_positive(classes, asked, reference)) is not None:
        if reference is None:
            return named, "positive_class names it"
        return named, "reference_class names the other"
    if classes is None or len(classes) != 2:
        return None, ""
    controls = [_is_control(label) for label in classes]
    if sum(controls) == 1:
        control = controls.index(True)
        return classes[1 - control], f"“{classes[control]}” reads as a control"
    if by_order and (later := later_of(*classes)) is not None:
        return classes[later], f"it comes after “{classes[1 - later]}” in order"
    if sizes[0] != sizes[1]:
        return classes[int(sizes[1] < sizes[0])], "it is the rarer"
    return classes[1], "the classes are of one size and it sorts last"


def _is_control(label: str) -> bool:
    text = label.strip().casefold()
    if is_plain_number(text):
        return float(text) == 0
    return text in _CONTROL_LABELS or any(map(_CONTROL_WORD.fullmatch, words_of(label)))


def named_positive(
    classes: Sequence[str] | None, positive: str | None, reference: str | None = None
) -> str | None:
    """Return the positive class, if positive_class or reference_class settles it."""
    if positive is not None and (classes is None or len(classes) != 2):
        kind = "is numeric" if classes is None else f"has {len(classes)}"
        raise PAMIRError(
            f"positive_class needs a trait with two classes, and this one {kind}. "
            "Leave it unset."
        )
    if classes is None:
        if reference is None:
            return None
        raise PAMIRError(
            "reference_class needs a trait with classes, and this one is numeric. "
            "Leave it unset, or set trait_type to 'categorical'."
        )
    if positive is not None:
        positive = find_class(positive, classes, "positive_class")
    if reference is None:
        return positive
    if (reference := find_class(reference, classes)) == positive:
        raise PAMIRError(
            f"positive_class and reference_class are both {reference!r}. The positive "
            "class is compared with the reference, so give only one of them."
        )
    return classes[1 - classes.index(reference)] if len(classes) == 2 else None


def find_class(
    asked: str, classes: Sequence[str], option: str = "reference_class"
) -> str:
    if asked in classes:
        return asked
    if is_plain_number(asked):  # a column of 1.0 and 2.0 has the classes 1 and 2
        same = [c for c in classes if is_plain_number(c) and float(c) == float(asked)]
        if len(same) == 1:
            return same[0]
    raise PAMIRError(
        f"{option} is {asked!r}, but the classes are {examples(classes)}. Give one "
        "of them, spelt the same way."
    )
