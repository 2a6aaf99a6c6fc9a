from .training_set import Blocking  # noqa: F401
