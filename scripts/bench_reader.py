"""Time the LIBSVM reader against scikit-learn's on a Gisette-sized file."""

from bench.reader import main

if __name__ == "__main__":
    main()
