"""What a model notes of its training series, apart from what it learns. It reads them once."""

from typing import Any

import numpy as np

from teaser_torch.data.copies import channel_scales, sketches
from teaser_torch.data.groups import name_hashes, number_groups
from teaser_torch.data.sensors.flatness import LongestFlat
from teaser_torch.data.sensors.sensor import Sensor
from teaser_torch.data.series import Series


def survey(series: Series, groups: Any, normalize: str) -> tuple[Sensor, list[np.ndarray]]:
    """The sensor, and the buffers of `Seen`, by which a model knows its series and groups."""
    scales, flat, sketched = channel_scales(series), LongestFlat(series.n_channels), []
    for _, part in series.parts():
        flat.add(part.view(part.longest), part.lengths)
        sketched.append(sketches(part, scales, normalize == "prefix"))
    names = np.empty(0) if groups is None else number_groups(groups, len(series))[1]
    marks = [np.concatenate(sketched), scales, name_hashes(names)]
    return Sensor(series.spacing, flat.lengths, series.layout), marks
