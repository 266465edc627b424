"""File formats: LIBSVM text, tables, and UCI's plain files. They read what they are given, and fetch nothing."""
