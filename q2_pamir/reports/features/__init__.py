"""The report on which features go with the trait."""
