"""All that differs between releases of the framework."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def pipeline(function: Function) -> Function:
    """Hide a pipeline's type annotations from the framework.

    2022.11 refuses any, and rachis takes only its own classes. Both take none.
    """
    function.__annotations__ = {}
    return function
