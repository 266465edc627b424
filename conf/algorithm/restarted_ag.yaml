# The same as algorithm=nesterov_ag algorithm.variant=restarted, as one word for a sweep.
name: nesterov_ag
target: nesterov_ag
variant: restarted
