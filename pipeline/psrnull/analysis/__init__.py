"""A fit with all that it came from, which is what every study starts from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from astropy.table import Table

from psrnull._common.arrays import Ints
from psrnull._common.memory import release_freed_memory
from psrnull.analysis.overview import (
    Observed,
    ScanQuality,
    describe_observation,
    find_period_s,
    list_scan_quality,
)
from psrnull.analysis.states import Labels, apply_given_states, label_nulls_and_bursts
from psrnull.analysis.study import Part, Record, Study
from psrnull.formats.pulsetable import PulseTable, make_masked_column, tabulate_pulses
from psrnull.model.results import Fit
from psrnull.notices import Notice, warn_on_failure
from psrnull.options import Options
from psrnull.prepare.loader import Loader
from psrnull.prepare.measurement import Measurement
from psrnull.presentation.verdicts import Shows, choose_wording

T = TypeVar("T")


@dataclass(frozen=True, repr=False)
class Analysis:
    """A fitted pulsar, and the records of the studies that have been run on it so far.

    Attributes:
        table: The intensities, with a row for each rotation.
        fit: The mixture that was fitted to them. Its `p_null` has a value for each row.
        options: What the user chose.
        measurement: The pulses' profiles and the windows. None if the input was a table.
        loader: Reads the input files again, for a study that needs their channels.
        given_states: The user's own label for each row, or "" where they gave none.
        failures: A warning for each piece of work that has failed.
    """

    table: PulseTable
    fit: Fit
    options: Options
    measurement: Measurement | None = None
    loader: Loader = field(default_factory=Loader)
    given_states: Labels | None = None
    failures: list[Notice] = field(default_factory=list, init=False)
    _records: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def source(self) -> str:
        """The pulsar's name."""
        return self.table.source

    @cached_property
    def period_s(self) -> float | None:
        """The pulsar's period in seconds, if it is known."""
        return find_period_s(self.table, self.measurement)

    @cached_property
    def observed(self) -> Observed:
        """The telescope, the band and the dates."""
        return describe_observation(self.table, self.measurement)

    @cached_property
    def scan_quality(self) -> tuple[ScanQuality, ...]:
        """Every scan that was given, and whether the result rests on it."""
        return list_scan_quality(self.table, self.fit)

    @cached_property
    def states(self) -> Labels:
        """Each row's state: "null", "burst" or the user's label; "" if it is left out."""
        states = label_nulls_and_bursts(self.fit)
        if self.given_states is None:
            return states
        return apply_given_states(states, self.given_states)

    @cached_property
    def pulses(self) -> Table:
        """The table pulses.ecsv, before any study has added to it."""
        fit = self.fit
        fitted = {"p_null": make_masked_column(fit.p_null, "probability of a null, marginalised")}
        for index, component in enumerate(fit.details.components):
            name = f"p_{component.name.replace(' ', '_')}"
            fitted.setdefault(name, make_masked_column(fit.probabilities[:, index], "marginalised"))
            fitted[f"{name}_map"] = make_masked_column(
                fit.probabilities_map[:, index], "at the maximum"
            )
        pulses = tabulate_pulses(self.table, fitted)
        pulses["state"] = self.states
        return pulses

    def locate_pulses(self, rows: Ints) -> dict[str, Any]:
        """Give the columns that say which pulses these rows are, for a study's own table."""
        return {name: self.pulses[name][rows] for name in ("file", "pulse", "mjd", "number")}

    def allows(self, needs: Shows) -> bool:
        """Tell whether the verdict lets the report show what has these `needs`."""
        return choose_wording(self.fit).shows >= needs

    def run_study(self, study: Study[Record]) -> Record | None:
        """Give a study's record, or None if it has none or has failed.

        The study runs the first time that it is asked for. So one study may ask for the record of
        another, wherever they stand in the list.
        """
        if study.name not in self._records:
            release_freed_memory(self.table.on.size)
            self._records[study.name] = self.attempt(study.name, study.run, self)
        record: Record | None = self._records[study.name]
        return record

    def ask_study(self, study: Study[Record], part: Part[Record, T] | None) -> T | None:
        """Call one part of a study. Give None if the part or the record is missing, or it fails."""
        record = self.run_study(study)
        if part is None or record is None:
            return None
        return self.attempt(study.name, part, record, self)

    def attempt(self, name: str, work: Callable[..., T], *arguments: Any) -> T | None:
        """Call a function. If it raises an exception, warn that `name` failed and give None.

        A study of several independent steps uses this, so that one step cannot cost the others.
        """
        with warn_on_failure(f"The analysis `{name}` failed", self.failures):
            return work(*arguments)
        return None
