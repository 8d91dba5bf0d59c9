"""Planar robot pose from ultra-wideband ranges.

The public Python interface is `uwb_pose.api`, and the message in `uwb_pose.msg`. Every other
module is private and may change in any release.
"""
