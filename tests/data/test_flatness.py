import numpy as np

from teaser_torch.data.sensors.flatness import FlatWatch


def test_the_short_way_for_one_series_warns_as_the_general_one_does():
    rng, row, n_warnings = np.random.default_rng(0), np.arange(1), 0
    points = rng.normal(size=(2, 300)).repeat(rng.choice([1, 2, 20, 45], 300), 1)
    points[1] = points[1, ::-1]
    short, general = (FlatWatch([3, 8], None, None, 1) for _ in range(2))
    for chunk in np.split(points, np.unique(rng.integers(1, points.shape[1], 500)), 1):
        expected = general.update(row, chunk[None], np.array(chunk.shape[1:]), np.ones(1))
        assert short.update_one(0, chunk) == expected
        n_warnings += len(expected)
    assert n_warnings > 50
