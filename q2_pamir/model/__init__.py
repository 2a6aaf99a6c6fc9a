"""The one route from a checked study to a model, and from a model to predictions."""
