"""`detector.export()`: convert, check against Python, and only then write."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import tensorflow as tf

from qlstm_tf.errors import InputError
from qlstm_tf.export import _check, _serving_folder, _tflite
from qlstm_tf.export._convert import without_notices
from qlstm_tf.export._packed import PackedGraph
from qlstm_tf.export._probe import probe_series
from qlstm_tf.export._report import ExportError, ExportReport, check_options
from qlstm_tf.export._savedmodel import write_savedmodel
from qlstm_tf.export._stream import converted
from qlstm_tf.runtime import Stream, _Model
from qlstm_tf.scoring._graph import Graph


def export_detector(
    graph: Graph,
    channels: Sequence[str],
    method_name: str,
    path: str | os.PathLike[str],
    format: str,
    *,
    by_name: bool,
    quantize: bool,
    check_rows: pd.DataFrame | None,
) -> ExportReport:
    folder = Path(path)
    check_options(folder, format, quantize)
    if format == "tflite":
        _tflite.check_bundle_folder(folder)
    else:
        _serving_folder.check_base_folder(folder)

    packed = PackedGraph(graph, channels, method_name, by_name)
    model = partial(converted, graph, channels, method_name, by_name)
    if check_rows is None:
        sample = probe_series(Stream(model()), graph.scaling, graph.method.usual_step)
    else:
        sample = _check.Sample.of(check_rows)
    wanted = _check.python_verdicts(graph, sample)
    if not np.isfinite(wanted["score"]).any():
        raise InputError(
            f"none of the {len(sample.values)} rows to check on can be scored: the first "
            f"{graph.method.warmup} with values are the warm-up"
        )
    if format == "tflite":
        return _export_bundle(packed, model(), folder, sample, wanted, quantize)
    return _export_savedmodel(packed, folder, sample, wanted)


def _export_bundle(
    packed: PackedGraph,
    converted_model: _Model,
    folder: Path,
    sample: _check.Sample,
    wanted: _check.Verdicts,
    quantize: bool,
) -> ExportReport:
    model = _tflite.for_bundle(converted_model)
    found = _check.stream_verdicts(Stream(model), sample)
    _check.require_agreement(found, wanted, packed.graph)
    files, unquantized_size = _tflite.bundle_files(model), None
    if quantize:
        # Quantising changes scores on purpose, so the difference is reported, not refused.
        unquantized_size = sum(map(len, files.values()))
        model = _tflite.for_bundle(converted_model, quantize=True)
        files, found = _tflite.bundle_files(model), _check.stream_verdicts(Stream(model), sample)
    agreement = _check.compare(found, wanted)
    if not np.isfinite(agreement.largest_error):
        raise ExportError("with quantised weights some rows lose their score; export without")
    _tflite.write_bundle(folder, files)
    size = sum(map(len, files.values()))
    return ExportReport(folder, "tflite", size, len(sample.values), *agreement, unquantized_size)


def _export_savedmodel(
    packed: PackedGraph, base: Path, sample: _check.Sample, wanted: _check.Verdicts
) -> ExportReport:
    with _serving_folder.staging(base) as scratch, without_notices():
        write_savedmodel(packed, scratch)
        reloaded = tf.saved_model.load(str(scratch))
        outputs = reloaded.signatures["timed_score"](
            values=tf.constant(sample.values[None]), time=tf.constant(sample.seconds[None])
        )
        found = {name: tensor[0].numpy() for name, tensor in outputs.items()}
        found["band"] = np.stack([found["lower"], found["expected"], found["upper"]], axis=-1)
        _check.require_agreement(found, wanted, packed.graph)
        version = _serving_folder.publish(scratch)
    size = _serving_folder.folder_size(version)
    return ExportReport(
        version, "savedmodel", size, len(sample.values), *_check.compare(found, wanted)
    )
