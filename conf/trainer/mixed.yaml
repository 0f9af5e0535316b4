# Mixed precision, for the products of mini-batch training. Words and solvers keep full precision.
defaults:
  - default
  - _self_

precision: bf16-mixed
