import io
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.dates import num2date
from matplotlib.image import imread
from report.made_up import THRESHOLD, make_result, worn_machine

from qlstm_tf.errors import InputError
from qlstm_tf.report import plot_alpha, plot_loss

HISTORY = {
    "forecaster": {"loss": [3, 2, 1], "val_loss": [4, 3, 2.5], "alpha": [[1, 2], [3, 4], [5, 6]]},
    "autoencoder": {"loss": [9, 8], "val_loss": []},
}


def curves(figure):
    return {
        axes.get_title("left"): {line.get_label(): list(line.get_ydata()) for line in axes.lines}
        for axes in figure.axes
    }


def labelled(axes, label):
    return next(artist for artist in axes.get_children() if artist.get_label() == label)


def test_plot_shows_values_band_events_and_threshold(tmp_path):
    result = make_result()
    figure = result.plot(tmp_path / "flow.png")
    channel, score = figure.axes
    assert list(labelled(channel, "observed").get_ydata()) == result.values["flow"].tolist()
    band = labelled(channel, "expected").get_paths()[0].vertices[:, 1]
    assert set(band) == {*result.table["flow_lower"], *result.table["flow_upper"]}
    [[when, height]] = labelled(channel, "alert").get_offsets()
    assert num2date(when).replace(tzinfo=None) == result.events["peak"][0]
    assert height == result.events["observed"][0]
    assert list(labelled(score, "threshold 6").get_ydata()) == [THRESHOLD] * 2
    assert imread(tmp_path / "flow.png").shape == imread(io.BytesIO(figure._repr_png_())).shape


def test_the_strongest_events_are_described():
    assert make_result().plot().get_supxlabel().splitlines() == [
        "1   2024-03-03 10:20   flow jumped",
        "2   2024-03-05 12:25   flow jumped",
    ]


def test_a_counter_is_drawn_as_its_rise_through_a_restart_and_a_gap():
    result = make_result(300, spikes={100: (0, 12.0)}, counters=["flow"])
    rises, upper = result.values["flow"].to_numpy(copy=True), result.table["flow_upper"].copy()
    total = 1e6 + rises.cumsum()
    total[200:] -= total[200]
    band = ["flow_lower", "flow_expected", "flow_upper"]
    result.table[band] += (total - rises)[:, None]
    result.table.loc[result.table.index[200], band] = 0
    result.values["flow"] = np.where(np.isin(np.arange(300), range(250, 259)), np.nan, total)

    channel, _ = result.plot().axes
    drawn = labelled(channel, "observed").get_ydata()
    expected = [*rises[1:200], *rises[201:250], rises[250:260].mean(), *rises[260:]]
    assert drawn[np.isfinite(drawn)] == pytest.approx(expected)
    outline = labelled(channel, "expected").get_paths()[0].vertices[:, 1]
    assert outline.max() == pytest.approx(upper[1:].max())
    assert labelled(channel, "alert").get_offsets()[0, 1] == pytest.approx(rises[100])
    assert result.values["flow"].iloc[0] == total[0]


def test_an_angle_passes_north_without_a_jump():
    result = make_result(300, spikes={}, level=358.0, angles=["flow"])
    unwound = result.values["flow"].to_numpy(copy=True)
    result.values["flow"] %= 360
    result.table[["flow_lower", "flow_expected", "flow_upper"]] -= 360 * (unwound >= 360)[:, None]
    channel, _ = result.plot().axes
    assert labelled(channel, "observed").get_ydata() == pytest.approx(unwound)
    assert np.ptp(channel.get_ylim()) < 30


def test_a_given_channel_has_no_band():
    flow, load, _ = make_result(300, ["flow", "load"], {}, given=["load"]).plot().axes
    assert load.get_title("left") == "load (given, not judged)"
    assert labelled(flow, "expected").get_paths() and not labelled(load, "expected").get_paths()


def test_long_series_are_thinned_with_their_peaks():
    result = make_result(300_000, spikes=dict.fromkeys(range(7, 300000, 999), (0, 100000.0)))
    channel, score = result.plot().axes
    drawn = labelled(channel, "observed").get_ydata()
    assert len(drawn) < 15_000
    assert np.isin(result.events["observed"], drawn).all()
    assert score.get_yscale() == "symlog"


def test_channels_are_chosen_by_blame_or_by_name():
    result = make_result(300, list("abcdefgh"), {50: (7, 8.0), 90: (2, 9.0)})
    assert list(curves(result.plot())) == [*"chabde", "Score"]
    assert list(curves(result.plot(channels="g"))) == ["g", "Score"]
    with pytest.raises(InputError, match="no channel 'z'"):
        result.plot(channels=["a", "z"])


def test_channel_scores_and_wear_are_drawn():
    result = worn_machine()
    figure = result.plot(channels="heat", overview=True)
    overview, _, wear, _ = figure.axes
    names = [label.get_text() for label in overview.get_yticklabels()]
    assert names == ["heat", "flow", "level", "load"]
    red, _, blue, _ = overview.images[0].get_array().transpose(2, 0, 1)
    columns = red.shape[1]
    assert np.argwhere(red - blue > 0.3).tolist() == [[0, columns // 5], [1, columns // 5]]
    assert np.argwhere(blue - red > 0.3).tolist() == [[1, 2 * columns // 5]]
    assert wear.get_title("left") == "heat ends 9.9 above the training norm"
    assert list(wear.lines[0].get_ydata()) == result.drift["heat"].tolist()
    assert figure.get_supxlabel().endswith("level jumped (ongoing)")


def test_a_result_without_channel_scores_has_a_report_but_no_overview(tmp_path):
    result = worn_machine()
    result = replace(result, channel_scores=result.drift.iloc[:0, :0])
    result.to_html(tmp_path / "report.html")
    assert 'id="overview"' not in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="channel_scores"):
        result.plot(overview=True)


def test_dollar_signs_are_not_read_as_mathematics(tmp_path):
    name = r"$\cost_{$"
    make_result(100, [name], {}, level=1e9).plot(tmp_path / "cost.svg", overview=True)
    drawing = (tmp_path / "cost.svg").read_text()
    assert name in drawing and "add 1,000,000,000 to the axis" in drawing


def test_an_unknown_format_writes_nothing(tmp_path):
    with pytest.raises(InputError, match=r"\.png"):
        plot_loss(HISTORY, tmp_path / "loss.doc")
    assert not list(tmp_path.iterdir())


def test_loss_and_alpha_of_a_detector():
    detector = SimpleNamespace(training_history_=HISTORY)
    assert curves(plot_loss(detector)) == {
        "forecaster loss": {"training": [3, 2, 1], "validation": [4, 3, 2.5]},
        "autoencoder loss": {"training": [9, 8]},
    }
    assert curves(plot_alpha(detector)) == {
        "forecaster alpha": {"PEF 1": [1, 3, 5], "PEF 2": [2, 4, 6]}
    }


def test_loss_of_a_keras_history():
    history = SimpleNamespace(history={"loss": [2, 1], "band_width": [5, 4]})
    assert curves(plot_loss(history)) == {"loss": {"training": [2, 1]}}
    with pytest.raises(InputError, match="no alpha"):
        plot_alpha(history)


def test_something_else_is_refused():
    with pytest.raises(InputError, match="fitted detector"):
        plot_loss([3, 2, 1])
