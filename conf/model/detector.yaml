# The keys and their defaults are those of EventDetector. data=events chooses this.
defaults:
  - /defaults/detector@_here_
  - slave: events
