"""One job: its config, its run and its provenance."""
