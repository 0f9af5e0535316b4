"""What `teaser-train --help` prints."""

import textwrap
from collections import defaultdict

from teaser_torch.cli.runs.arguments import config_folders

_TEMPLATE = """\
Train an early time series classifier, and evaluate it on a test split.

usage: teaser-train [-m] [GROUP=CHOICE ...] [KEY=VALUE ...]

  teaser-train
  teaser-train data=ucr data.name=GunPoint
  teaser-train data=files data.train=a.csv data.test=b.csv model.normalize=none
  teaser-train data=events data.root=recordings
  teaser-train -m model=default,ects seed=0,1,2

A snapshot is a prefix of a series. At each one a slave predicts the class, and a master
decides whether to stop. Earliness is the share of a series seen by then. The default goal
is the best harmonic mean of accuracy and 1 - earliness.

Data (the default is generated):
  data.train, data.test     with data=files: files or folders of labelled series
  data.label_column         with data=files: the labels' column, if it is not found
  data.group_column         with data=files: each series' person or machine, never split
  data.folds, data.fold     cross-validate: the number of folds, and this run's from 0
  data.resample             pool the training and test series, and split them with this seed
  data.name, data.root      with data=ucr: the set, and its archive (else it is downloaded)

Model:
  model.normalize           prefix ignores level and scale; none keeps them, for raw sensors
  model.n_snapshots         a number places so many snapshots evenly
  model.deadline            decide by this share of the longest training series
  model.class_weight        balanced, or weights by label: '{{fault:20}}'
  model.memory_gib          the working memory to aim for

Another goal (set at most one):
  model.min_accuracy        be as early as this accuracy allows
  model.max_earliness       be as accurate as this earliness allows
  model.delay_cost          minimise error + delay_cost * earliness; or '[[0,0],[2s,1],[5s,20]]'
  model.error_cost          alone or with delay_cost, the cost of a miss: '{{fault:100}}'
  model.min_recall          keep this recall for every class, or by label: '{{fault:0.95}}'

Run:
  seed                      seeds the model, the splits and generated data
  tags                      words for the logger's run, such as [baseline]
  plots                     false saves the time of drawing them
  resume                    the checkpoints/last.ckpt of a run that was cut short
  objective                 what a search optimises: goal, or such as [accuracy,earliness]
  validation_fraction       hold out this share of the training series to score a sweep
  certify.min_accuracy      prove this accuracy on held-out series, or fail
  hydra.run.dir             the folder for the results (default: a new one under outputs/)
  hydra.sweep.dir           the same for a sweep (default: a new one under multirun/)

Flags:
  -m, --multirun            sweep: one run for each combination of comma-separated values
  --cfg job                 print the config, and do not run
  --version                 print the version
  --hydra-help              list Hydra's other flags

Groups and their choices:
{groups}

Every key, under the choices on this command line:
"""


def help_text(arguments: list[str]) -> str:
    """All but the config. Hydra's own help copies every config for each group, for seconds."""
    groups = defaultdict(set)
    for folder in config_folders(arguments):
        for file in folder.glob("[!.]*/**/*.yaml"):
            groups[file.parent.relative_to(folder).as_posix()].add(file.stem)
    lines = []
    for group in sorted(groups):
        choices, name = ", ".join(sorted(groups[group])), f"  {group:25} "
        lines += textwrap.wrap(choices, 92, initial_indent=name, subsequent_indent=" " * 28)
    return _TEMPLATE.format(groups="\n".join(lines))
