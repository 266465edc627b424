# @package _global_
# The paper's five methods on gisette.
defaults:
  - override /dataset: gisette

rule: tuned
tol: 1.0e-10
hessian:
  fraction: 0.005

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm: incr,aincr,multi_aincr,nesterov_ag,cubic_gd
