"""Monitors that say why there is no pose: the cause, and the fix."""
