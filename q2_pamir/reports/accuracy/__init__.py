"""The reports on accuracy, by cross-validation and on a new cohort."""
