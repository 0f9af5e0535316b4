defaults:
  - /defaults/slave_tiny@_here_
