# TEASER as published.
defaults:
  - /defaults/classifier@_here_
  - slave: weasel
  - master: kernel_svdd
  - _self_

n_snapshots: 20
