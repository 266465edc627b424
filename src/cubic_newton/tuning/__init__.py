"""`rule=tuned`: fixed constants for the printed algorithms, found by a search."""
