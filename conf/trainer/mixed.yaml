# Mixed precision, for the steps of a network or a detector. The default classifier keeps float32.
defaults:
  - default
  - _self_

precision: bf16-mixed
