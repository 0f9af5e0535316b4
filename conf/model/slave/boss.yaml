defaults:
  - /defaults/slave_boss@_here_
