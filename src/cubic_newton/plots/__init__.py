"""Any stored runs, as curves and tables. It may import `runs`, and knows nothing of the paper's claims."""
