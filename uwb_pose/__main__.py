"""`python -m uwb_pose` is `uwb-pose`."""

import sys

from uwb_pose.cli.main import main

sys.exit(main())
