# Noise in which a wave starts at a random time; its period is the class.
source: generated
n_train: 200
n_test: 400
length: 120
n_classes: 3
noise: 0.5

# The split, if not the given one. See docs/splits.md.
folds: null # cross-validate on the training series
fold: null # from 0
resample: 0 # pool the training and test series, and split them again with this seed
