"""Development tools. Nothing here is installed."""

import pkgutil

import uwb_pose

# The checkout's package hides the installed one, and only that has the generated uwb_pose.msg.
uwb_pose.__path__ = pkgutil.extend_path(uwb_pose.__path__, uwb_pose.__name__)
