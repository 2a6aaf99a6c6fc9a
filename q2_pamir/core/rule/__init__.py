"""The prediction rule and its calibration."""
