"""Fitting a calibration to recorded ranges."""
