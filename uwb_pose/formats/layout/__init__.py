"""Files that describe an installation: its layout and its calibration."""
