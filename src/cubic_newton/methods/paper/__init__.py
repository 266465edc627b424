"""The paper's three algorithms as printed, in its symbols."""
