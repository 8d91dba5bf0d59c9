"""Recordings of ranges."""
