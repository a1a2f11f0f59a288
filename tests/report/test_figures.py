import io
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.dates import num2date
from matplotlib.image import imread
from report.made_up import THRESHOLD, make_result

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


def test_dollar_signs_are_not_read_as_mathematics(tmp_path):
    name = r"$\cost_{$"
    make_result(100, [name], {}, level=1e9).plot(tmp_path / "cost.svg")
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
