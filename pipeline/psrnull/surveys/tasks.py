"""The tasks that a survey's workers run.

Workers read the files themselves, so only names travel to them, and only a few numbers come back.
The analysis is imported inside each task, because Dask's schedulers import this module too.
"""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from psrnull import __version__
from psrnull._common.atomic import PARTIAL_PREFIX
from psrnull._common.names import normalise_name
from psrnull._common.ownership import hash_content
from psrnull.errors import InputError
from psrnull.presentation.file_names import RESULT
from psrnull.surveys.outcomes import Failure, Finding, Outcome, Target

if TYPE_CHECKING:
    from psrnull.report.result import Result

NO_SOURCE = "unknown"  # stands for the source's name in data that give none


@dataclass(frozen=True)
class Job:
    """All that a worker is told about one pulsar.

    Attributes:
        target: The pulsar, with its files and options.
        output: The folder for its outputs.
        cache: The folder in which its scans are cached.
        version: The survey's version of psrnull, which the worker's must equal.
        undrawn: Its earlier finding, if that result is up to date and lacks only its figures.
    """

    target: Target
    output: Path
    cache: Path
    version: str = __version__
    undrawn: Finding | None = None


def read_source_name(path: Path, backend: str) -> str:
    """Read the pulsar's name from the header of a single-pulse archive.

    Returns:
        The name, a placeholder such as `NO_SOURCE` if the file gives none, or an empty string for
        a file that is not data.

    Raises:
        InputError: If the file is missing, damaged or not folded, or holds no single pulses.
    """
    from psrnull.formats.registry import identify_format, open_archive
    from psrnull.prepare.inputs import DATA_SUFFIXES
    from psrnull.pulses.rotations import require_single_pulses

    # Opening a pipe or a device could wait for ever.
    file_format = identify_format(path) if path.is_file() else None
    if file_format is None and path.suffix.lower() not in DATA_SUFFIXES:
        return ""
    if not path.is_file():
        raise InputError(
            f"{path} is not a file, or is a link to a file that does not exist.",
            "Restore or remove it.",
        )
    if file_format and file_format.raw:
        raise InputError(
            f"{path} holds raw data, which have not been folded.",
            "List it in a manifest, with the pulsar's `polyco`, `par` or `period`.",
        )
    archive = open_archive(path, backend)
    require_single_pulses(archive.timing, path)
    return archive.observation.source.strip() or NO_SOURCE


def analyse_pulsar(job: Job) -> Outcome:
    """Run the pipeline on one pulsar, and write its outputs.

    If the job's result lacks only its figures, they are drawn with no new fit where possible.

    Returns:
        The result in brief, or a `Failure` if this worker has another version of psrnull. Other
        errors are raised, and the pool turns them into failures.
    """
    from psrnull import pipeline
    from psrnull.surveys.cache import CachingLoader, Store

    if job.version != __version__:
        return Failure(
            f"The worker has psrnull {__version__}, and the survey {job.version}. "
            "Install the same version on every node."
        )
    options = replace(job.target.options, source=job.target.name)
    store = Store(job.cache)
    job.cache.mkdir(parents=True, exist_ok=True)
    # On a cluster, a task may outlive the survey that started it, and meet its successor.
    with FileLock(job.cache / "lock"):
        if job.undrawn and _draw_missing_figures(job.output, options.overwrite):
            return job.undrawn
        for partial in job.output.glob(f"folded/{PARTIAL_PREFIX}*.ar"):
            partial.unlink()
        loader = CachingLoader(options.backend, store=store)
        result = pipeline.run_pipeline(
            job.target.inputs, job.output, options, loader, known=job.target.notices
        )
        headers = (loader.open(Path(file)) for file in dict.fromkeys(result.table["file"]))
        names = (header.observation.source for header in headers)
        source = next((name for name in names if normalise_name(name)), "")
        store.drop_unused()
        finding = condense_result(result, hash_content(job.output / RESULT))
        return replace(finding, source=source or result.source)


def _draw_missing_figures(folder: Path, overwrite: bool) -> bool:
    """Draw the figures of a saved result, and tell whether it held enough to draw them all."""
    from psrnull.report.saved import read_result, redraw_report

    try:
        problems = redraw_report(read_result(folder), None, None, overwrite)
    except InputError:
        return False
    return not problems


def condense_result(result: "Result", result_digest: str) -> Finding:
    """Condense a result into the few numbers and words that a survey's summary needs.

    Args:
        result: A result of this run, and not one that was read back from a folder.
        result_digest: The checksum of its result.json.
    """
    from psrnull.analysis.overview import count_scans_and_gaps
    from psrnull.presentation.numbers import format_upper_limit
    from psrnull.presentation.verdicts import format_headline, format_number_to_quote
    from psrnull.report.outputs import Run
    from psrnull.report.paper import make_latex_cells
    from psrnull.studies import sequence as sequence_study
    from psrnull.studies.sequence.sentences import format_mean_lengths
    from psrnull.surveys.trends import estimate_fit_likelihood

    assert isinstance(result.origin, Run)
    analysis = result.origin.analysis
    fit = result.fit
    estimate = result.null_fraction
    # A model of one mixture component has no nulls by construction, which sets no limit on them.
    has_limit = fit.measurable and estimate.upper_limit > 0
    detected = has_limit and estimate.detected
    is_undecided = fit.verdict == "undecided" and not fit.nulling
    # The long-term NF and the mean lengths, which go into the fields of the same names.
    sequence_numbers = {}
    if detected and result.numbers["sequence"]:
        sequence_numbers = result.numbers["sequence"]
    null_sequence = analysis.run_study(sequence_study.STUDY) if detected else None
    return Finding(
        source=result.source,
        headline=format_headline(fit),
        in_brief=format_number_to_quote(fit),
        limit=format_upper_limit(estimate) if is_undecided else "",
        verdict=fit.verdict,
        measurable=bool(fit.measurable),
        detected=bool(detected),
        null_fraction=float(estimate.value) if detected else None,
        sigma=float(estimate.sigma) if detected else None,
        low=float(estimate.low) if detected else None,
        high=float(estimate.high) if detected else None,
        upper_limit=float(estimate.upper_limit) if has_limit else None,
        period_s=result.record["period_s"],
        n_pulses=int(fit.n_pulses),
        n_scans=count_scans_and_gaps(analysis.table)[0],
        model=fit.model,
        warnings=list(result.warnings),
        severities=[notice.severity for notice in result.notices],
        result_digest=result_digest,
        null_length=format_mean_lengths(null_sequence)[0] if null_sequence else "",
        likelihood=estimate_fit_likelihood(fit) if has_limit else [],
        latex=make_latex_cells(analysis, result.notices),
        **{f.name: sequence_numbers[f.name] for f in fields(Finding) if f.name in sequence_numbers},
    )
