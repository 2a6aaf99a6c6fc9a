"""The mathematics of PAMIR, on numpy, scipy and numba alone."""
