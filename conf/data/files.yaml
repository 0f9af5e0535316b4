source: files
train: ???
test: null # without it, test_fraction of the training file is held out
test_fraction: 0.25
test_label_file: null

# How to read them; null finds out from the file. See docs/files.md.
labelled: true
label_file: null
label_column: null
id_column: null
time_column: null
header: null
encoding: null
decimal: null
