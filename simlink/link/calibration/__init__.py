"""Measured SINR thresholds of the link's codes. `python -m simlink.link.calibration` measures them again."""
