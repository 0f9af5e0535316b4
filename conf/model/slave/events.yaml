# The detector's default.
defaults:
  - /defaults/slave_dilated_weasel@_here_
  - _self_

n_extractors: 16
word_length: 5
