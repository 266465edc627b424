name: svrg
target: svrg
step: null  # null is from the problem's constants.
batch: 16
