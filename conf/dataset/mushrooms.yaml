# 8124 x 112, split 6499/1625 as in the paper. Where this file cannot be had, the same rows are built in.
name: mushrooms
url: https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/mushrooms
sha256: f39a4eb628dc61a7d43760815b061c9e497aa728ce1ad8bde57a09ef6043b538
n_features: 112
class_counts: [3916, 4208]
test_fraction: 0.2
standin: mushrooms_standin
