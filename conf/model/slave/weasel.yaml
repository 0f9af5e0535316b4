defaults:
  - /defaults/slave_weasel@_here_
