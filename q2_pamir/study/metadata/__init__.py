"""Metadata columns: the trait, covariates, and the ways that people spell them."""
