name: lbfgs
target: lbfgs
pairs: 10
