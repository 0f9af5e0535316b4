defaults:
  - /defaults/master_regression@_here_
