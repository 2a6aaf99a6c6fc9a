"""Give an action the parameters that `parameters.py` declares."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from ..errors import warn, warning_once
from ..model.record import Model
from ..storage.validation import Validation
from .compat import job_threads
from .parameters import Described

Action = Callable[..., Any]

# Programs pass arguments by position, so this order is fixed. Any other name
# follows these, in the order of its declaration. A release adds its names here.
_RELEASED = (
    "ctx table metadata groups taxonomy trait_type missing_samples missing_values "
    "min_prevalence dimensions basis degree covariance shrinkage sampler calibrate "
    "random_state n_jobs scheme cv repeats baselines num_partitions batch covariates "
    "covariate_columns positive_class priors max_features permutations partition "
    "reference_class reference_features total_load"
).split()


def taking(described: Described) -> Callable[[Action], Action]:
    """Spell out an action's `**given` as one named argument for each parameter.

    An entry of `described` is (type, help text, default), and a required one has
    no default.
    """

    def decorate(body: Action) -> Action:
        *own, _ = inspect.signature(body).parameters.values()
        defaults = {argument.name: argument.default for argument in own}
        for name, (_, _, *default) in described.items():
            defaults[name] = default[0] if default else inspect.Parameter.empty
        names = [name for name in _RELEASED if name in defaults]
        names += [name for name in defaults if name not in names]
        action = _forwarding(body, {name: defaults[name] for name in names})
        views = dict.fromkeys(described, object) | body.__annotations__
        action.__annotations__ = {name: views[name] for name in [*names, "return"]}
        return action

    return decorate


def _run(body: Action, given: dict[str, Any]) -> Any:
    """Run an action, and give the notes in its outputs as warnings, once each."""
    if "n_jobs" in given:
        given = given | {"n_jobs": job_threads(given["n_jobs"])}
    with warning_once():
        outputs = body(**given)
        for output in outputs if isinstance(outputs, tuple) else [outputs]:
            if isinstance(output, Model | Validation):
                warn(*output.notes)
    return outputs


def _forwarding(body: Action, defaults: dict[str, Any]) -> Action:
    """Compile a function with these arguments that passes them all to `body`.

    Setting `__signature__` would not do: the framework copies that attribute to
    its own wrapper of a pipeline, which has dropped `ctx`.
    """
    arguments = ", ".join(
        name if default is inspect.Parameter.empty else f"{name}=defaults[{name!r}]"
        for name, default in defaults.items()
    )
    scope = {
        "__name__": body.__module__,
        "run": partial(_run, body),
        "defaults": defaults,
    }
    exec(f"def {body.__name__}({arguments}): return run(locals())", scope)
    action: Any = scope[body.__name__]
    action.__doc__ = body.__doc__
    action.__code__ = action.__code__.replace(  # where the framework finds its source
        co_filename=body.__code__.co_filename,
        co_firstlineno=body.__code__.co_firstlineno,
    )
    return action
