name: saga
target: saga
step: null  # null is from the problem's constants.
