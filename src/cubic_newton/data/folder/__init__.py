"""A folder of parquet or LIBSVM parts, which only the workers of a cluster read."""
