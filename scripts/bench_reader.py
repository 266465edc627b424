"""Time the LIBSVM reader against scikit-learn's, and the table reader against pandas's."""

from bench.reader import main

if __name__ == "__main__":
    main()
