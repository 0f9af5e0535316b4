# ECDIRE (Mori et al. 2017), on raw prefixes as published.
defaults:
  - /defaults/classifier@_here_
  - slave: gaussian_process
  - master: ecdire
  - _self_

normalize: none
n_snapshots: 20
