"""Cross-validation: splits, baselines, and the scores of their predictions."""
