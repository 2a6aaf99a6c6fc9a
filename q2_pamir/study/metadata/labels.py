"""Which of two classes is the one to be found, and labels with an evident order."""

import re
from collections.abc import Sequence
from typing import Any

from ...errors import PAMIRError, examples
from .columns import is_plain_number, restored

# Words that mark a control wherever they stand, as in "healthy donor" or "non-IBD".
_CONTROL_WORD = re.compile(
    r"controls?|ctrls?|ctl|healthy|normal|no|non\w*|not|never|without|negative|neg"
    r"|false|absent|unaffected|uninfected|untreated|unexposed|placebo|sham|vehicle"
    r"|baseline|reference|benign|lean|wildtype|free|hc"
)
# Labels that mark one only when they stand alone: "vitamin H" is no control.
_CONTROL_LABELS = {"h", "n", "nc", "con", "wt", "wild type", "well", "health", "-"}

# Each scale runs from earlier to later, or from less to more.
_SCALES = (
    "pre|before|prior|start|begin(ning)?|initial|admission|enrol?lment|screening"
    " < during|mid|peri < post|after|end|endpoint|endline|final|follow|followup|fu"
    "|discharge",
    "early|earlier < mid|middle < late|later",
    "first < second < third < fourth < last",
    "low|lo|lower|lowest < medium|med|mid|middle|moderate|intermediate"
    " < high|hi|higher|highest",
    "mild < moderate < severe",
    "young|younger|juvenile < middle|adult < old|older|aged|elderly",
    "short < long",
    "small < medium < large",
)
_DAYS_IN = {
    "min|minutes?": 1 / 1440,
    "h|hrs?|hours?|hpi": 1 / 24,
    "d|days?|dpi|dpf|pnd|pod|dol": 1,
    "w|wks?|weeks?|wpi": 7,
    "m|mo|mos|mths?|months?": 30.4,
    "y|yrs?|years?": 365,
}
# Beside these a number is a step or an amount. In "site 2" it is only a name.
_COUNTED = re.compile(
    r"t|tp|time|timepoint|v|visit|stage|grade|phase|period|cycle|round|wave|passage"
    r"|generation|trimester|age|dose|level|score|q|quartile|tertile|quintile|ph"
    r"|[mµμunk]?g|[mµμu]m|ml|cm|ppm|gy|percent|%|°|" + "|".join(_DAYS_IN)
)
_ROMAN = {"i": 1.0, "ii": 2.0, "iii": 3.0, "iv": 4.0}
_DATE = re.compile(r"\d{4}([-/.])\d\d(\1\d\d)?")
# A hyphen is a minus in "day -7", and a separator in "day-7".
_NUMBER = re.compile(r"(?:(?<![^\s_(])[-−])?\d+(?:\.\d+)?")
_BEFORE = re.compile(r"before.*|pre( ?(treat|interv|op|surg|dos|abx|antibio|expos).*)?")
_AFTER = re.compile(r"after.*|post( ?(treat|interv|op|surg|dos|abx|antibio|expos).*)?")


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
            "Leave it unset.",
            code="bad-option",
        )
    if classes is None:
        if reference is None:
            return None
        raise PAMIRError(
            "reference_class needs a trait with classes, and this one is numeric. "
            "Leave it unset, or set trait_type to 'categorical'.",
            code="bad-option",
        )
    if positive is not None:
        positive = find_class(positive, classes, "positive_class")
    if reference is None:
        return positive
    if (reference := find_class(reference, classes)) == positive:
        raise PAMIRError(
            f"positive_class and reference_class are both {reference!r}. The positive "
            "class is compared with the reference, so give only one of them.",
            code="bad-option",
        )
    return classes[1 - classes.index(reference)] if len(classes) == 2 else None


def find_class(
    asked: str, classes: Sequence[str], option: str = "reference_class"
) -> str:
    if (label := restored(asked, classes)) in classes:
        return label
    if is_plain_number(asked):  # a column of 1.0 and 2.0 has the classes 1 and 2
        same = [c for c in classes if is_plain_number(c) and float(c) == float(asked)]
        if len(same) == 1:
            return same[0]
    raise PAMIRError(
        f"{option} is {asked!r}, but the classes are {examples(classes)}. Give one "
        "of them, spelt the same way.",
        code="unknown-class",
    )


def later_of(first: str, second: str) -> int | None:
    """Return which of two labels is later or higher, 0 or 1, if that is evident."""
    for measure in (_as_numbers, _on_scale, _as_steps, _around_event):
        places: Any = measure(first.strip(), second.strip())
        if places and places[0] != places[1]:
            return int(places[1] > places[0])
    return None


def words_of(label: str) -> list[str]:
    """Split a label at anything but letters, and where a capital starts a word."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).casefold()
    return re.findall(r"[^\W\d_]+", spaced)


def _as_numbers(*labels: str) -> list[float] | list[str] | None:
    if all(map(is_plain_number, labels)):
        return [float(label) for label in labels]
    return list(labels) if all(map(_DATE.fullmatch, labels)) else None


def _on_scale(*labels: str) -> list[int] | None:
    words = [words_of(label) for label in labels]
    # Run together, as in "preop" and "postop", they count only before one ending.
    split = [re.fullmatch(r"(pre|post|low|high)(.+)", "".join(w)) for w in words]
    if split[0] and split[1] and split[0][2] == split[1][2]:
        words = [[split[0][1]], [split[1][1]]]
    own = [set(words[0]) - set(words[1]), set(words[1]) - set(words[0])]
    for scale in _SCALES:
        steps = list(enumerate(scale.split(" < ")))
        places = [
            [k for k, step in steps if any(re.fullmatch(step, word) for word in side)]
            for side in own
        ]
        if len(places[0]) == len(places[1]) == 1:
            return [places[0][0], places[1][0]]
    return None


def _as_steps(*labels: str) -> list[list[float]] | None:
    """Compare the numbers in labels that are otherwise alike, or are durations."""
    numbers, words = [], []
    for label in labels:
        found = [float(x.replace("−", "-")) for x in _NUMBER.findall(label)]
        own = re.findall(r"[^\W\d_]+|[%°]", label.casefold())
        numbers.append(found or [_ROMAN[word] for word in own if word in _ROMAN])
        words.append([word for word in own if word not in _ROMAN])
    if not all(numbers):
        return None
    if {"pre", "before", "prior"} & set(words[0]) & set(words[1]):
        numbers = [[-abs(x) for x in own] for own in numbers]  # a countdown
    if words[0] == words[1]:
        counted = any(map(_COUNTED.fullmatch, words[0] + words_of(labels[0])))
        return numbers if counted or not words[0] else None
    units = [
        [days for unit, days in _DAYS_IN.items() for w in own if re.fullmatch(unit, w)]
        for own in words
    ]
    spelt_out = any(len(word) > 1 for word in words[0] + words[1])
    if spelt_out and all(len(own) == 1 for own in units + numbers):
        return [[x[0] * days[0]] for x, days in zip(numbers, units, strict=True)]
    return None


def _around_event(*labels: str) -> list[int]:
    """Place "before" ahead of any other label, and "after" behind it."""
    texts = [" ".join(words_of(label)) for label in labels]
    return [bool(_AFTER.fullmatch(t)) - bool(_BEFORE.fullmatch(t)) for t in texts]
