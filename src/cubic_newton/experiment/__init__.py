"""From a Hydra config to stored runs: `commands` use `sweeps`, and both use `job`."""

from cubic_newton import __version__

VERSION_LINE = f"cubic-newton {__version__}"
