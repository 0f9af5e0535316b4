from itertools import combinations

import pandas as pd

from teaser_torch.reports.comparison import mean_over_seeds, standings
from teaser_torch.reports.sweep_plots import accuracy_earliness_figure, ranks_figure


def ranked(*points):
    rows = [
        {"system": f"s{i}", "dataset": "d", "accuracy": a, "earliness": e, "harmonic_mean": a - e}
        for i, (a, e) in enumerate(points)
    ]
    return standings(mean_over_seeds(pd.DataFrame(rows)), [row["system"] for row in rows])


def test_tied_systems_do_not_hide_each_other():
    figure = accuracy_earliness_figure(ranked(*[(0.9, 0.2)] * 11, (0.901, 0.2), (0.6, 0.5)))
    figure.draw_without_rendering()
    numbers = figure.axes[0].texts
    assert [number.get_text() for number in numbers] == [str(n) for n in range(1, 14)]
    boxes = [number.get_bbox_patch().get_window_extent() for number in numbers]
    for one, other in combinations(boxes, 2):
        apart = abs(complex(*(one.min + one.max - other.min - other.max))) / 2
        assert apart > 0.9 * (one.width + other.width) / 2
    assert (numbers[-1].xy, numbers[-1].xyann) == ((0.5, 0.6), (0, 0))


def test_the_key_is_a_table_with_a_heading():
    key = accuracy_earliness_figure(ranked((0.5, 0.4), (0.9, 0.1))).axes[1]
    cells = [text.get_text() for text in sorted(key.texts, key=lambda t: t.get_position()[::-1])]
    assert cells == ["Point", "HM", "System", "1", "0.800", "s1", "2", "0.100", "s0"]


def test_the_best_system_has_the_shortest_bar_and_bars_are_labelled_by_rank():
    for axes in ranks_figure(ranked((0.5, 0.4), (0.9, 0.1), (0.7, 0.2))).axes:
        assert [bar.get_width() for bar in axes.patches] == [1, 2, 3]
        assert [label.get_text() for label in axes.texts] == ["1.00", "2.00", "3.00"]
