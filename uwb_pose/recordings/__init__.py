"""Ranges and poses in files: tables, trajectories and bags."""
