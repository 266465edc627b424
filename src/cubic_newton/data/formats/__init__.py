"""File formats: LIBSVM text, tables, arrays and UCI's files. They read what they are given."""
