"""Tables: CSV and its kin, ARFF, parquet and data frames.

Each format is a `Table`, which gives cells. `reading` decides the schema, and `conversion` applies it.
"""
