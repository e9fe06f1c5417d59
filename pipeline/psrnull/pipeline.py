"""The whole job: files in, a result and its outputs out."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from psrnull.analysis.dataset import read_dataset
from psrnull.analysis.measure import measure
from psrnull.analysis.result import Result, analyse, analyse_measurement
from psrnull.formats.intensities import read_intensities
from psrnull.mixture.fitting import checked_components
from psrnull.options import Options
from psrnull.pulses.inputs import gather
from psrnull.pulses.reader import Reader
from psrnull.report.folder import FOLDED, check_output
from psrnull.report.outputs import write_outputs
from psrnull.report.provenance import Provenance


def run_pipeline(
    sources: Any, output: Path | None, options: Options, reader: Reader | None = None
) -> Result:
    reader = reader or Reader(options.backend)
    checked_components(options.model, options.components)
    inputs = gather(sources, reader.identify)
    check_output(output, inputs.paths, folds=bool(inputs.raw))
    # The matrices are small, so threads only contend; and one thread always sums in one order.
    with threadpool_limits(1), _folder_for_folds(output) as folds:
        dataset = read_dataset(inputs, options, reader, folds)
        measurement = measure(dataset, options.rfi, options.baseline_order)
        result = analyse_measurement(measurement, options)
        if output:
            write_outputs(result, output, Provenance.of("run", inputs.paths, options))
    return result


def fit_table(path: Path, output: Path, options: Options) -> Result:
    checked_components(options.model, options.components)
    check_output(output, [path])
    with threadpool_limits(1):
        result = analyse(read_intensities(path), options)
        write_outputs(result, output, Provenance.of("fit", [path], options))
    return result


@contextmanager
def _folder_for_folds(output: Path | None) -> Iterator[Path]:
    if output:
        yield output / FOLDED
    else:
        with TemporaryDirectory(prefix="psrnull-") as scratch:
            yield Path(scratch)
