"""From counts and a trait to a calibrated fit. Start at `steps`."""
