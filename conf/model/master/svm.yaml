defaults:
  - /defaults/master_svm@_here_
