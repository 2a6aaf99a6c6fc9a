"""The paper's model, its samplers and Monte Carlo EM. Start at `algorithm`."""
