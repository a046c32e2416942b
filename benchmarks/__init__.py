"""The measurements behind the manual's figures."""

import os

# A second run would otherwise not pay for compiling.
os.environ.setdefault("JAX_ENABLE_COMPILATION_CACHE", "false")
