"""Users' own objectives, as problems."""
