# @package _global_
# INCR at four sample sizes on gisette.
defaults:
  - override /dataset: gisette
  - override /algorithm: incr

rule: tuned
tol: 1.0e-10

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      hessian.fraction: 0.001,0.005,0.025,0.125
