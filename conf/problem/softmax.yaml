name: softmax
target: softmax
l2: null  # null is 1/m.
intercept: false  # It has no penalty.
