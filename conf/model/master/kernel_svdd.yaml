defaults:
  - /defaults/master_kernel_svdd@_here_
