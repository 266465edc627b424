name: nesterov_ag
target: nesterov_ag
variant: convex  # Ghadimi and Lan's policy; or strongly_convex, or restarted.
