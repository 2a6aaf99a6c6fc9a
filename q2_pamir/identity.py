"""Classes that can be named without being imported.

QIIME 2 looks a transformer up by its view's class, and wants that class when the
plugin registers. The estimators' classes need scikit-learn and numba, which every
`qiime` command would then import. So they are equal by name, and an empty class
of the same name is registered in their place.
"""

from abc import ABCMeta


class EqualByName(ABCMeta):
    """The metaclass of classes that are equal if their full names are."""

    def __eq__(cls, other: object) -> bool:
        return isinstance(other, EqualByName) and _name(cls) == _name(other)

    def __hash__(cls) -> int:
        return hash(_name(cls))


def stand_in(module: str, name: str) -> type:
    """Return an empty class that equals the class `name` of `module`."""
    return EqualByName(name, (), {"__module__": module})


def _name(cls: type) -> tuple[str, str]:
    return cls.__module__, cls.__qualname__
