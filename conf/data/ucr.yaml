source: ucr
name: ???
root: null # holds <name>/<name>_TRAIN.tsv; without it, the set is downloaded

# The split, if not the given one. See docs/splits.md.
folds: null # cross-validate on the training series
fold: null # from 0
resample: 0 # pool the training and test series, and split them again with this seed
