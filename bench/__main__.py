"""`python -m bench` is what `./run bench` starts."""

import os
import sys

# BLAS threads would count as CPU time. NumPy reads this on import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from bench.cli import main

sys.exit(main())
