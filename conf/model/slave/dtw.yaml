defaults:
  - /defaults/slave_dtw@_here_
