"""Tables: CSV and its kin, ARFF, parquet and data frames.

Each format is a `Table`, which gives cells. `columns` decides what each column is for and reads it.
"""
