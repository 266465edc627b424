# Your own LIBSVM, CSV, TSV, ARFF, parquet or .npz files: dataset=file dataset.path=train.svm [dataset.test_path=test.svm]
name: file
path: null
test_path: null
test_fraction: 0.2
