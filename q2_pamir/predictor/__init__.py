"""From counts and a trait to a calibrated rule, and from it to predictions.

Start at `steps`, and then at `prediction`.
"""
