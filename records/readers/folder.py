"""A data set's files, read and put together."""

from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Literal

import numpy as np

from ...protocol.errors import InputError, suggest
from ..dataset import Dataset, Epoch, Point, SurveySamples
from . import checks, dwm1001
from .grouping import Announcements, group
from .headers import METRES
from .peers import check_peer_scale, read_peers
from .places import read_anchors, read_announcements, read_survey_table, read_truth
from .readings import Readings, drop_range_codes, drop_rss_codes, read_ranges, read_rss
from .times import Clock

_TABLES = ("anchors", "ranges", "rss", "survey", "truth", "announcements", "peers")
_ENDINGS = (".csv", ".tsv", ".txt")


def read_dataset(
    path: Path | str,
    *,
    anchors: Path | str | None = None,
    truth: Path | str | None = None,
    unit: str | None = None,
    window: float | None = None,
    period: float | None = None,
    prefer: Literal["range", "rss"] = "range",
) -> Dataset:
    """Read a data set's folder, a run folder or a DWM1001 log.

    `unit` is that of the ranges: metres, unless it or the header says otherwise. `window` groups
    an agent's readings within that many seconds into a fix. `period` is the time between the lines
    of a log. `prefer` chooses in a folder that holds both ranges and signal strengths.
    `anchors` and `truth` are files that replace the data set's own.
    """
    path = Path(path)
    if unit is not None and unit not in METRES:
        raise InputError(f"--unit {unit} is not a unit; {suggest(unit, METRES)}")
    if window is not None and not (isfinite(window) and window >= 0):
        raise InputError(f"--window must be 0 or more seconds, not {window}")
    if period is not None and not 0 < period < 1e6:
        raise InputError(f"--period must be a positive number of seconds, not {period}")
    if not path.exists():
        raise InputError(f"{path} does not exist")
    named = {"anchors": anchors, "truth": truth}
    given = {table: Path(file) for table, file in named.items() if file is not None}
    if not path.is_dir():
        if path.stem.casefold() in _TABLES and path.suffix.casefold() != ".txt":
            raise InputError(f"{path} is one table of a data set; give its folder, {path.parent}")
        if unit not in (None, "m") or window:
            raise InputError(
                f"{path}: a log has a fix per line, in metres; drop --unit and --window"
            )
        return _Folder(path.parent, given).log(path, period or dwm1001.PERIOD)
    if period is not None:
        raise InputError(f"--period is for DWM1001 logs; the tables in {path} have their own times")
    folder = _Folder(path, given)
    if folder.find("rss") and (prefer == "rss" or not folder.find("ranges")):
        if unit not in (None, "m"):
            raise InputError(f"--unit is for ranges, and {path} holds signal strengths")
        return folder.signal_strengths(window)
    return folder.ranges(unit, window)


def read_survey(path: Path | str, notes: list[str] | None = None) -> SurveySamples:
    """A survey alone: a folder's survey.csv, or that file. Remarks are appended to `notes`."""
    path = Path(path)
    file = _Folder(path, {}).need("survey") if path.is_dir() else path
    return read_survey_table(file, [] if notes is None else notes)


def is_run_folder(path: Path) -> bool:
    return (path / "scenario.yaml").is_file() or (path / "events.jsonl").is_file()


class _Folder:
    """A run's own files are taken as they are: its faults are meant, not slips of unit."""

    def __init__(self, path: Path, given: dict[str, Path]) -> None:
        self._path, self._given = path, given
        self._is_run = is_run_folder(path)
        self._notes: list[str] = []
        self._clock = Clock(self._notes)
        try:
            self._files = sorted(path.iterdir())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    def find(self, table: str) -> Path | None:
        if table in self._given:
            return self._given[table]
        for ending in _ENDINGS:
            found = [file for file in self._files if file.name.casefold() == table + ending]
            if len(found) > 1:
                raise InputError(f"{self._path} has both {found[0].name} and {found[1].name}")
            if found:
                return found[0]
        return None

    def need(self, table: str) -> Path:
        if found := self.find(table):
            return found
        names = ", ".join(file.name for file in self._files[:12]) or "nothing"
        raise InputError(
            f"{self._path} has no {table}.csv (it holds {names}); a data set is anchors.csv and"
            " ranges.csv, or survey.csv and rss.csv, or one DWM1001 log given as a file"
        )

    def ranges(self, unit: str | None, window: float | None) -> Dataset:
        notes, file = self._notes, self.need("ranges")
        listed = read_anchors(self.need("anchors"), notes)
        anchors, unit_stated = listed.positions, listed.unit_stated
        peers_file, peers_unit = self.find("peers"), unit
        readings, unit = read_ranges(file, anchors, unit, self._clock, notes)
        if not self._is_run:
            checks.refuse_degrees(self.need("anchors"), np.array([*anchors.values()]))
            drop_range_codes(readings.values, notes)
        peers = peers_file and read_peers(peers_file, anchors, peers_unit, self._clock, notes)
        if peers_file and peers:
            if not readings.named:
                raise InputError(f"{file}: no column agent, though {peers_file.name} has several")
            if not self._is_run:
                drop_range_codes(peers.values, notes)
                check_peer_scale(peers_file, peers, readings)
        window = self._window(window)
        epochs = group(readings, anchors, self._announcements(), window, notes, peers)
        factor = 1.0
        if unit not in (None, "m") and not unit_stated and not self._is_run:
            factor = checks.coordinate_factor(epochs, anchors, METRES[unit])
        if factor != 1:
            notes.append(f"coordinates were read in {unit} too, as only that fits the ranges")
            per_metre = round(1 / factor)
            anchors = {name: _divided(point, per_metre) for name, point in anchors.items()}
            epochs = [replace(epoch, positions=epoch.positions / per_metre) for epoch in epochs]
        if not self._is_run:
            checks.check_scale(file, epochs, unit, notes)
        epochs = _without_offsets(epochs, listed.offsets, notes)
        failed = int(np.isnan(peers.values).sum()) if peers else 0
        return self._completed(Dataset("range", anchors, epochs, skipped=failed), readings, factor)

    def log(self, file: Path, period: float) -> Dataset:
        dataset, notes = dwm1001.read_log(file, period), self._notes
        notes += dataset.notes
        if "anchors" in self._given:
            listed = read_anchors(self._given["anchors"], notes)
            if unknown := next((a for a in dataset.anchors if a not in listed.positions), None):
                raise InputError(f"{self._given['anchors']} has no anchor {unknown}")
            epochs = [
                replace(e, positions=np.reshape([listed.positions[a] for a in e.anchors], (-1, 3)))
                for e in _without_offsets(dataset.epochs, listed.offsets, notes)
            ]
            dataset = replace(dataset, anchors=listed.positions, epochs=epochs)
        if "truth" in self._given:
            truth = read_truth(self._given["truth"], ["T1"], 1.0, self._clock, notes)
            dataset = replace(dataset, truth=truth)
        return replace(dataset, notes=tuple(notes))

    def signal_strengths(self, window: float | None) -> Dataset:
        notes, file = self._notes, self.need("rss")
        survey = read_survey_table(self.need("survey"), notes)
        listed = self.find("anchors")
        anchors = read_anchors(listed, notes).positions if listed else {}
        surveyed = dict.fromkeys(survey.anchors)
        readings = read_rss(file, surveyed | anchors, self._clock, notes)
        if not self._is_run:
            drop_rss_codes(readings.values)
        if (survey.rss < 0).any() != (readings.values < 0).any():
            raise InputError(f"{file} and the survey differ in sign; write both in dBm")
        heard = dict.fromkeys(readings.anchors)
        if strangers := [anchor for anchor in heard if anchor not in surveyed]:
            problem = f"the survey has no anchor {', '.join(strangers[:20])}"
            if len(strangers) == len(heard):
                raise InputError(f"{file}: {problem}; {suggest(strangers[0], surveyed)}")
            notes.append(f"{file.name}: {problem}")
        epochs = group(readings, anchors, self._announcements(), self._window(window), notes)
        return self._completed(Dataset("rss", anchors, epochs, survey=survey), readings, 1.0)

    def _window(self, window: float | None) -> float | None:
        return 0.0 if window is None and self._is_run else window

    def _announcements(self) -> Announcements:
        file = self.find("announcements")
        return read_announcements(file, self._clock, self._notes) if file else {}

    def _completed(self, dataset: Dataset, readings: Readings, factor: float) -> Dataset:
        """With the truth, in which `factor` gives metres, and all that was noted."""
        truth, epochs = {}, dataset.epochs
        if file := self.find("truth"):
            agents = {epoch.agent for epoch in epochs}
            truth = read_truth(file, agents, factor, self._clock, self._notes)
            if not readings.named and len(truth) == 1:
                epochs = [replace(epoch, agent=next(iter(truth))) for epoch in epochs]
            if dataset.measures == "range" and not self._is_run:
                checks.check_truth(file, epochs, truth, self._notes)
        skipped = dataset.skipped + int(np.isnan(readings.values).sum())
        return replace(
            dataset, epochs=epochs, truth=truth, skipped=skipped, notes=tuple(self._notes)
        )


def _without_offsets(
    epochs: list[Epoch], offsets: dict[str, float], notes: list[str]
) -> list[Epoch]:
    if not offsets:
        return epochs
    listed = ", ".join(f"{name} {offset:+g} m" for name, offset in list(offsets.items())[:20])
    notes.append(f"each anchor's range_offset was subtracted from its ranges: {listed}")
    return [
        replace(epoch, values=epoch.values - [offsets.get(name, 0.0) for name in epoch.anchors])
        for epoch in epochs
    ]


def _divided(point: Point, by: float) -> Point:
    return point[0] / by, point[1] / by, point[2] / by
