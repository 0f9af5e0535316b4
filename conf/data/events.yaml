# Long recordings with events in them, for EventDetector. See docs/events.md.
defaults:
  - override /model@_global_.model: detector

source: events
train: null # a recording, or a folder of them; without it or root, they are generated
events: null # a file of events, or a folder with one for each recording. See docs/annotations.md.
event_column: null # in place of events, the column that marks each row
test: null
test_events: null
root: null # in place of those: holds train/ and test/, each with events.csv and recordings/
group_pattern: null # the part of a recording's name that is its person or machine, as a regex
group_column: null # or the column that names it

# How to read the events
event_labels: null # keep only these
unit: null # of their plain numbers: points, s or ms
duration: null # of those that are instants: points, or such as 2s

# How to read the recordings; null finds out from the files. See docs/files.md.
rate: null # points a second, of an even grid or of files without times
time_unit: null
channels: null
time_column: null
id_column: null
label_column: null
channel_column: null
rows: null
series_per: null
header: null
skip_lines: null
sheet: null
variable: null
encoding: null
decimal: null

# The generated recordings
n_recordings: 4
length: 8000
n_classes: 3
