"""`python -m simtrack_jax`."""

import sys

from simtrack_jax.cli import main

sys.exit(main())
