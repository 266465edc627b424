# Gisette's 1000 real validation rows, split 800/200 and scaled to [-1, 1]. It has no stand-in.
name: gisette_valid
uci:
  archive:
    url: https://archive.ics.uci.edu/static/public/170/gisette.zip
    sha256: 430bb631b3e494659f13763c117f06f5aa8a269b0d8e13ccf5b71d95303f3808
  rows:
    url: https://archive.ics.uci.edu/ml/machine-learning-databases/gisette/GISETTE/gisette_valid.data
    sha256: 5cea897956dd172a006132738254a27a8f61ecc1ceb6f5b20639c281d2942254
  labels:
    url: https://archive.ics.uci.edu/ml/machine-learning-databases/gisette/gisette_valid.labels
    sha256: a6b857a0448023f033c4dda2ef848714b4be2ae45ce598d088fb3efb406e08c5
n_features: 5000
class_counts: [500, 500]
test_fraction: 0.2
