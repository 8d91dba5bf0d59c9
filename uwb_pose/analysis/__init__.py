"""Judging a run and planning a room: scores, experiments and figures."""
