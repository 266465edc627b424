"""The paper's three algorithms and their rules, in the paper's symbols."""
