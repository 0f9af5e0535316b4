source: files
train: ??? # a file, or a folder with a file for each series
test: null # without it, test_fraction of the training series are held out
test_fraction: 0.25
test_label_file: null
group_column: null # the person or machine of each series, which no split divides
group_file: null # the same, in a file of their own
test_group_file: null
test_variable: null # the test series' array or group, in data.test or else in data.train

# The split, if not the given one. See docs/splits.md.
folds: null # cross-validate on the training series
fold: null # from 0
resample: 0 # pool the training and test series, and split them again with this seed
test_indices: null # a file with the test series' numbers, from 0

# How to read them; null finds out from the file. See docs/files.md.
labelled: true
label_file: null
label_column: null
id_column: null
time_column: null
channel_column: null
channels: null
rows: null
series_per: null
header: null
skip_lines: null
sheet: null
variable: null
encoding: null
decimal: null
rate: null # points a second, of an even grid or of files without times
time_unit: null
