defaults:
  - /defaults/slave_dilated_weasel@_here_
