from .regression import standard_rotation  # noqa: F401
