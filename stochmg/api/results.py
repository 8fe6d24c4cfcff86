"""The classes that users get. Each is a record of `results` that can also save and show itself.

`reporting` is imported only when one does.
"""

from __future__ import annotations

import itertools
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Self, cast

from stochmg.results.arrays import dataset_of
from stochmg.results.comparison import ComparisonResult
from stochmg.results.plan import PlanResult
from stochmg.results.points import FrontResult, SweepResult
from stochmg.results.record import Record, fields_of, unsaved
from stochmg.results.scenarios import ScenariosResult
from stochmg.results.simulation import SimulationResult
from stochmg.results.solve import SolveResult
from stochmg.results.valuations import BillResult, ContractResult, DeferralResult
from stochmg.runs import folders, saving
from stochmg.runs.journal import save_study
from stochmg.runs.saved_tree import check_file_format, tree_files
from stochmg.studies.margins import carrier_prices, size_values

if TYPE_CHECKING:
    import altair as alt
    import pandas as pd
    import xarray as xr


class PublicResult(Record, eq=False):
    """What every public result adds to its record."""

    _inputs: tuple[Path, ...] = unsaved(default=())
    """The files and folders that the verb read."""

    @classmethod
    def _of(cls, record: Record, inputs: tuple[Path, ...] = ()) -> Self:
        """`record` in this class. The plans within it, such as a front's points, become public."""

        def public(value: object) -> object:
            if isinstance(value, tuple) and any(isinstance(item, PlanResult) for item in value):
                return tuple(map(public, value))
            return Result._of(value, inputs) if isinstance(value, PlanResult) else value

        values = {name: public(value) for name, value in fields_of(record).items()}
        return cls(**values, _inputs=inputs)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the run folder that `--out` would, with its report if it has one.

        Parameters
        ----------
        folder
            New, empty, or an earlier run of the same verb. It may hold no input of this result.

        Returns
        -------
        Path
            Where the run is: `folder`; or `FOLDER.partial`, with a warning, if this run was cut
            short and `folder` holds a finished one.
        """
        from stochmg.reporting.report import add_report

        kind = cast("saving.Saveable", self).kind
        saving.check_target(folder, kind, self._inputs)
        place = self._write(folder)
        add_report(place, kind)
        if place != Path(folder):
            warnings.warn(
                f"This run was cut short, so it is saved in {place}, and the finished one in "
                f"{folder} is kept.",
                stacklevel=2,
            )
        return place

    def _write(self, folder: str | os.PathLike[str]) -> Path:
        return saving.save_run(cast("saving.Saveable", self), folder)

    def _repr_html_(self) -> str:
        from stochmg.reporting.report import notebook_html

        return notebook_html(self)


class Result(PlanResult, PublicResult, eq=False):
    """A design with its cost, its proof and its operation. Money is in the case's currency."""

    def to_xarray(self) -> xr.Dataset:
        """The dispatch, with a variable for each column, by `scenario` and `time`.

        Where years differ it is by `year` too, and NaN where a scenario was not operated. Each
        scenario's `probability` and `npc` are coordinates.
        """
        return dataset_of(self)

    def prices(self, scenario: int | str = 0, year: int | None = None) -> pd.DataFrame:
        """What one more kWh of each carrier would cost in each step, with the design held.

        Prices are in that year's money, before tax, and include the price of any cap that binds.
        One is infinite where no more could be served. On a network a column is `CARRIER@NODE`.
        The scenario is solved again, with its on-off decisions held.

        Parameters
        ----------
        scenario, year
            As for `dispatch`.
        """
        return carrier_prices(self, *self._position(scenario, year))

    def marginal_values(self, workers: int | None = None) -> pd.DataFrame:
        """By asset and size, what a unit costs and what it saves, as expected present values.

        The columns are the size's `value`, its `cost_per_unit` to buy and keep, and the operating
        costs that the next unit would save and that the last one does: `saving_of_next` and
        `saving_of_last`. Every scenario is solved again for each.

        Parameters
        ----------
        workers
            Threads to use. By default, one for each core.
        """
        return size_values(self, workers)


class Comparison(ComparisonResult, PublicResult, eq=False):
    """Stochastic against deterministic planning."""


class Front(FrontResult, PublicResult, eq=False):
    """Designs of which none is both cheaper and cleaner than another."""

    points: tuple[Result, ...] = unsaved(default=())
    """From the cheapest design to the cleanest."""

    def _write(self, folder: str | os.PathLike[str]) -> Path:
        assert self.journal
        return save_study(self.journal, self.with_runs, folder)


class Sweep(SweepResult, PublicResult, eq=False):
    """A result for each value of one input, or each pair of values of two."""

    points: tuple[Result | None, ...] = unsaved(default=())
    """In the order of `table`. None where a point has no result."""

    def _write(self, folder: str | os.PathLike[str]) -> Path:
        assert self.journal
        return save_study(self.journal, self.with_runs, folder)


class ScenarioTree(ScenariosResult, PublicResult, eq=False):
    """The scenarios of a case, after any reduction."""

    def charts(self) -> dict[str, alt.TopLevelMixin]:
        """Altair charts: `tree`, and where there is something to show `fans` and `diagnostics`."""
        from stochmg.reporting.views.scenarios import scenario_charts

        return dict(scenario_charts(self.survey))

    def save(
        self, folder: str | os.PathLike[str], *, file_format: str = "csv", charts: bool = True
    ) -> Path:
        """Write a folder that `stochmg.load` reads as a case, and return its path.

        Parameters
        ----------
        folder
            New, empty, or an earlier tree. It may hold no file of the case.
        file_format
            Of the series: `csv` or `parquet`.
        charts
            Whether to add the charts as PNG.
        """
        check_file_format(file_format)
        saving.check_target(folder, self.kind, self._inputs)
        files = itertools.chain[tuple[str, folders.Content]](
            tree_files(self.survey.case, file_format), self.files()
        )
        folders.write_run(folder, saving.summary_of(self), files)
        if charts:
            from stochmg.reporting.charts import as_dict
            from stochmg.reporting.report import add_pictures

            add_pictures(Path(folder), {name: as_dict(own) for name, own in self.charts().items()})
        return Path(folder)


class Bill(BillResult, PublicResult, eq=False):
    """A year's expected charges: with the design if one was given, and else with nothing new."""


class Contract(ContractResult, PublicResult, eq=False):
    """A plan with a fleet against one without."""

    with_fleet: Result = unsaved()
    """The plan with the fleet."""
    without_fleet: Result = unsaved()
    """The plan without it."""


class Deferral(DeferralResult, PublicResult, eq=False):
    """How long storage puts off a connection's upgrade, and what that is worth."""


class Simulation(SimulationResult, PublicResult, eq=False):
    """What a cell network did in its first year, what that cost, and its cash flow."""


class Solved(SolveResult, PublicResult, eq=False):
    """A first stage, its evaluated objective, and bounds on the best possible."""
