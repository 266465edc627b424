"""Many jobs: their folders, and the launchers that run them."""
