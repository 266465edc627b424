"""One fit on two Dask workers, which listen on loopback alone."""
