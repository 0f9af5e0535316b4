defaults:
  - /defaults/master_svdd@_here_
