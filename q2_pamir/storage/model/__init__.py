"""The files of a PAMIRModel: a JSON header and plain arrays."""

from .folder import load_model, save_model
from .header import HEADER, VERSION

__all__ = ["HEADER", "VERSION", "load_model", "save_model"]
