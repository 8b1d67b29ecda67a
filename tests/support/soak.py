"""The one switch for long tests. `.ci/run` sets PCLF_SOAK=1, and `make test` does not."""

import os


def soak(short, full):
    """Return a test's length, or other costly setting. Both must meet the same assertions."""
    return full if os.environ.get("PCLF_SOAK") == "1" else short
