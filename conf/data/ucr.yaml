source: ucr
name: ???
root: null # holds <name>/<name>_TRAIN.tsv; without it, the set is downloaded
