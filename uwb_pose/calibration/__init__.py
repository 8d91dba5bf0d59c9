"""The stored calibration, and the stage that applies it and rejects outliers."""
