"""Metropolis-Hastings chains on the log abundances, and Monte Carlo EM over them."""
