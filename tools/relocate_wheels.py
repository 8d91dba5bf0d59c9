"""Point the ROS wheels' CMake files at this Python's headers and this NumPy's.

As shipped, they name those two folders on the machine that built them.
"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy as np


def _local(folder: re.Match[str]) -> str:
    return np.get_include() if "numpy" in folder[0] else sysconfig.get_path("include")


if __name__ == "__main__":
    for path in Path(sys.prefix).glob("share/*/cmake/*.cmake"):
        text, count = re.subn(r'(?<=[;"])/opt/python/[^;"]*', _local, path.read_text())
        if count:
            path.write_text(text)
