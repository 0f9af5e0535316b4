# A small dilated_weasel.
defaults:
  - /defaults/slave_dilated_weasel@_here_
  - _self_

n_extractors: 32
