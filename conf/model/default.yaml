# The keys and their defaults are those of TeaserClassifier: see `python train.py --cfg job`.
defaults:
  - /defaults/classifier@_here_
  - slave: dilated_weasel
  - master: svdd
