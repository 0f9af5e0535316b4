defaults:
  - /defaults/slave_hybrid@_here_
