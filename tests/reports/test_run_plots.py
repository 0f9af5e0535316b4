import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from teaser_torch.reports.confusion import plot_confusion
from teaser_torch.reports.example_rows import pick_examples
from teaser_torch.reports.figures import as_label
from teaser_torch.reports.run_plots import plot_decision_times, plot_examples, plot_trade_off

pytestmark = pytest.mark.filterwarnings("error")

# The first would raise if it were parsed as math.
ODD_LABELS = np.array([r"$\nosuch$", "_hidden", "a\\b", "long " * 50, "中文\n"])


@pytest.fixture
def figures(monkeypatch):
    """Collect figures in place of rendering them."""
    collected = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: collected.append(figure))
    return collected


def test_awkward_input_gives_pngs_and_changes_no_setting(tmp_path):
    values = np.random.default_rng(0).normal(size=(5, 12, 30))
    values[0, :, 1:] = values[1, :, 5:9] = values[2, 0] = np.nan
    values[3] = 7
    predicted, n_seen = np.roll(ODD_LABELS, 1), np.array([1, 7, 30, 2, 3])
    settings = repr(matplotlib.rcParams.copy())

    plot_trade_off(tmp_path / "a.png", np.ones(3), np.ones(3), (1, 1), (1, 1), ODD_LABELS[0])
    plot_decision_times(tmp_path / "b.png", ODD_LABELS, n_seen / 30, n_seen > 5)
    plot_examples(tmp_path / "c.png", values, ODD_LABELS, predicted, n_seen)

    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"] * 3
    assert repr(matplotlib.rcParams.copy()) == settings


def test_the_curve_is_drawn_in_order_of_earliness(figures):
    earliness, accuracy = np.array([0.5, 0.1, 0.5, 0.3]), np.array([0.9, 0.6, 0.9, 0.8])
    plot_trade_off("unused", earliness, accuracy, (0.3, 0.8), (0.35, 0.7), "out of fold")
    curve, chosen, test = (line.get_xydata().tolist() for line in figures[0].axes[0].lines)
    assert curve == [[0.1, 0.6], [0.3, 0.8], [0.5, 0.9]]
    assert (chosen, test) == ([[0.3, 0.8]], [[0.35, 0.7]])


def test_bars_stand_at_the_decision_times_in_proportion(figures):
    seen, correct = np.array([0.1, 0.1, 0.1, 0.1, 0.5]), np.array([1, 1, 1, 0, 0])
    plot_decision_times("unused", np.zeros(5), seen, correct)
    bars = {bars.get_label(): bars.get_segments() for bars in figures[0].axes[0].collections}
    right, wrong = np.array(bars["right"]), np.array(bars["wrong"])  # (bar, end, xy)
    heights = np.ptp([right[..., 1], wrong[..., 1]], axis=-1)
    assert right[:, 0, 0].tolist() == [0.1, 0.5]
    np.testing.assert_allclose(heights / heights.max(), [[1, 0], [1 / 3, 1 / 3]])


def test_only_the_largest_of_many_classes_are_shown(figures):
    labels = np.r_[np.arange(1000), np.arange(500, 540)]
    plot_decision_times("unused", labels, np.ones(1040), np.ones(1040))
    axes = figures[0].axes[0]
    assert [int(label.get_text()) for label in axes.get_yticklabels()] == list(range(500, 540))
    assert "40 largest of 1,000 classes" in axes.get_title()


def test_the_bold_part_ends_at_the_decision_and_a_mistake_is_named(figures):
    values = np.r_[np.arange(8.0), np.nan, np.nan][None, None]
    plot_examples("unused", values, np.array(["a"]), np.array(["b"]), np.array([3]))
    axes = figures[0].axes[0]
    light, bold, _ = axes.lines
    assert (light.get_xdata().max(), bold.get_xdata().max()) == (8, 3)
    assert bold.get_linewidth() > light.get_linewidth()
    assert [text.get_text() for text in axes.texts] == ["taken for b"]


@pytest.mark.parametrize(
    ("n_channels", "given", "shown"),
    [(1, None, []), (2, None, ["channel 0", "channel 1"]), (4, tuple("wxyz"), ["w", "x", "y"])],
)
def test_examples_name_their_channels_and_the_time_axis(figures, n_channels, given, shown):
    labels = np.array(["a", "b"])
    plot_examples("unused", np.zeros((2, n_channels, 5)), labels, labels, np.ones(2), given)
    left, right = figures[0].axes
    from_the_top = sorted(left.texts, key=lambda text: text.get_position()[1])
    assert [text.get_text() for text in from_the_top] == shown
    assert left.get_xlabel() == right.get_xlabel() == "Time, in points"


@pytest.mark.parametrize(
    ("names", "font_size"), [([1, 2], 10), (["W" * 40, "i", "a b"], 10), (["fault", "ok"], 14)]
)
def test_the_fixed_margins_cut_nothing_off(figures, names, font_size):
    codes = np.arange(3000) % len(names)
    labels, ones = np.array(names)[codes], np.ones(3000)
    with matplotlib.rc_context({"font.size": font_size}):
        plot_trade_off("unused", ones, ones, (1, 1), (1, 1), "Training series, out of fold")
        plot_confusion("unused", names, codes, codes)
        plot_decision_times("unused", labels, ones, ones)
        plot_examples("unused", np.zeros((3000, 2, 5)), labels, labels, ones, ["W" * 40, "y"])
        for figure in figures:
            assert figure.get_layout_engine() is None
            drawn = figure.get_tightbbox()
            assert (drawn.min >= 0).all()
            assert (drawn.max <= figure.get_size_inches()).all()


def test_only_the_series_drawn_are_read(figures):
    reads = []

    class HugeArray:
        shape = (200_000, 1, 50)

        def __getitem__(self, index):
            reads.append(index[0])
            return np.zeros((1, 50))

    labels = np.arange(200_000) % 2
    plot_examples("unused", HugeArray(), labels, labels, np.ones(200_000))
    assert np.bincount(labels[reads]).tolist() == [6, 6]


@pytest.mark.parametrize("size", [1, 2, 5, 50])
def test_examples_are_distinct_and_show_both_outcomes(size):
    n_seen = np.random.default_rng(0).integers(1, 9, size)
    for n_wrong in range(size + 1):
        wrong = np.arange(size) < n_wrong
        picked = pick_examples(np.arange(size), n_seen, wrong, 3)
        assert len(set(picked)) == len(picked) == min(size, 3)
        assert set(wrong[picked]) == set(wrong)


def test_labels_keep_both_ends_and_escape_control_characters():
    assert as_label("abcdefghijklm", 7) == "abc…klm"
    assert as_label("$é_1$\n") == "$é_1$\\n"
