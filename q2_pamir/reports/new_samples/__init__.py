"""The report on new samples, whose true values are unknown."""
