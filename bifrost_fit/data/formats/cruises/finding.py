"""Finds the cruises and the surveys in what a user gives: a file, a folder, or a StoX project, zipped or not."""

import json
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import pandas as pd

from bifrost_fit.data.formats.containers import R_FILES
from bifrost_fit.data.formats.cruises import biotic, r_tables, super_individuals
from bifrost_fit.data.formats.cruises.archives import File, files_in
from bifrost_fit.data.formats.cruises.stomachs import stomach_table
from bifrost_fit.data.formats.text import check_file
from bifrost_fit.data.problems import Unreadable

STOMACHS, SURVEY = "stomachs", "capelin_survey"
_PROJECT_FILES = ("project.json", "project.xml")
_LARGEST_FILE, _LARGEST_SETTINGS = 10**11, 10**8


def is_project(folder: Path) -> bool:
    """Return whether a folder is a StoX project."""
    return any((folder / "process" / name).is_file() for name in _PROJECT_FILES) or (folder / "input/biotic").is_dir()


def is_theirs(path: Path) -> bool:
    """Return whether a path is for `Cruises.add`, by its ending or its first bytes."""
    suffix = path.suffix.lower()
    if not path.is_file():
        return path.is_dir() and is_project(path)
    if suffix in R_FILES:
        start = r_tables.start_of(File(path))
        return b"BootstrapData" in start[:100] or (b"missionnumber" in start and b"missiontypename" in start)
    return suffix in (".xml", ".zip", ".nc") or super_individuals.is_table_of_them(File(path).start())


def _last_process(settings: File) -> str | None:
    """Return the name of the process that gives a project's final super-individuals, or None if it makes none."""
    try:
        baseline = json.loads(settings.start(_LARGEST_SETTINGS))["project"]["models"]["baseline"]
        makers = [
            process
            for process in baseline
            if "SuperIndividuals" in process["functionName"]
            and process.get("processParameters", {}).get("enabled", True)
        ]
        used = [name for process in makers for name in dict(process.get("functionInputs") or {}).values()]
        last = [str(process["processName"]) for process in makers if process["processName"] not in used]
    except Unreadable:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise Unreadable(settings, "It is not the settings of a StoX project.", "Save it from StoX again.") from None
    if len(last) > 1:
        message = f"The project has several sets of super-individuals: {', '.join(last)}."
        raise Unreadable(settings, message, "Give the file SuperIndividualsData.txt of one of them.")
    return last[0] if last else None


@dataclass
class Cruises:
    """What has been found so far. The stomachs of all cruises make one table, since they share unidentified fish."""

    surveys: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    """Each after the file that it is from."""
    notes: list[str] = field(default_factory=list)
    records: list[biotic.Records] = field(default_factory=list)

    def add(self, path: Path, wanted: str | None = None) -> bool:
        """Take in a file or a folder, or only its table that is `wanted`. Returns False for an ordinary R file."""
        suffix = path.suffix.lower()
        if not path.is_dir():
            check_file(path, _LARGEST_FILE)
        if path.is_dir() or suffix == ".zip":
            self._add_all(path, files_in(path), wanted)
        elif suffix == ".xml":
            self.records.append(biotic.read_xml(File(path)))
        elif suffix in R_FILES and b"BootstrapData" not in r_tables.start_of(File(path))[:100]:
            if (records := biotic.read_r_tables(File(path))) is None:
                return False
            self.records.append(records)
        elif suffix in (".nc", *R_FILES):
            self._add_survey(File(path), self._bootstrap(File(path), None))
        else:
            self._add_survey(File(path), super_individuals.read_text(File(path)))
        return True

    def _add_all(self, path: Path, files: list[File], wanted: str | None) -> None:
        before = len(self.records), len(self.surveys)
        for file in files if wanted != STOMACHS else ():
            if file.place.match("process/project.json"):
                self._add_project(file, files, is_needed=wanted == SURVEY)
        for file in files if wanted != SURVEY else ():
            if (
                file.place.suffix.lower() == ".xml"
                and file.place.name != "project.xml"
                and biotic.is_xml_of_a_cruise(file)
            ):
                self.records.append(biotic.read_xml(file))
        if before == (len(self.records), len(self.surveys)):
            what = {STOMACHS: "cruise in NMD Biotic XML", SURVEY: "project of StoX 3 or 4 with super-individuals"}
            message = f"It holds no {what[wanted] if wanted else ' and no '.join(what.values())}."
            raise Unreadable(path, message, "For StoX 2.7, give its report of abundance. Unpack any other tables.")

    def _add_project(self, settings: File, files: list[File], *, is_needed: bool) -> None:
        if (process := _last_process(settings)) is None:
            return
        output: PurePosixPath = settings.place.parents[1] / "output"
        estimates = [x for x in files if x.place == output / "baseline" / process / "SuperIndividualsData.txt"]
        try:
            if not estimates:
                message = f"The project has no output of its process {process}."
                raise super_individuals.OtherSpecies(
                    settings, message, "Run its baseline in StoX, with output to file."
                )
            self._add_survey(estimates[0], super_individuals.read_text(estimates[0]))
        except super_individuals.OtherSpecies as error:
            if is_needed:
                raise
            self.notes.append(f"{SURVEY}: none is read from {settings.place.parents[1].name}. {error.problem.message}")
            return
        analyses = [x for x in files if output / "analysis" in x.place.parents and x.place.stem == "BootstrapData"]
        if len(analyses) > 1:
            raise Unreadable(analyses[1], f"The project has another bootstrap in {analyses[0]}.", "Move one away.")
        for file in analyses:
            self._add_survey(file, self._bootstrap(file, process))

    def _bootstrap(self, file: File, process: str | None) -> pd.DataFrame:
        """Return the bootstrap of a process. With none named, that is the only one, or else the only imputed one."""
        tables = super_individuals.read_bootstrap(file)
        names = [name for name in tables if name == process or (not process and (len(tables) == 1 or "Impute" in name))]
        if len(names) != 1:
            message = f"It should hold the bootstrap of {process or 'one set of super-individuals'}."
            raise Unreadable(file, message, "Run StoX's Bootstrap with that as its output process, or move it away.")
        return tables[names[0]]

    def _add_survey(self, file: File, rows: pd.DataFrame) -> None:
        notes: list[str] = []
        table = super_individuals.survey_table(rows, file, notes)
        self.surveys.append((str(file), table))
        if "BootstrapID" in rows:
            notes = [f"{table['replicate'].nunique()} replicates are from StoX's bootstrap."]
        else:
            billions, kt = table["number_billions"].sum(), table["number_billions"] @ table["weight_g"]
            notes.insert(0, f"StoX's super-individuals give {billions:.4g} billion capelin and {kt:.4g} kt.")
        self.notes += [f"{SURVEY}: {note}" for note in notes]

    def tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        """Return each table after its name and its file."""
        found = []
        if self.surveys:
            survey = pd.concat([table for _, table in self.surveys], ignore_index=True)
            found.append(
                (SURVEY, self.surveys[0][0], survey if survey["replicate"].any() else survey.drop(columns="replicate"))
            )
        notes: list[str] = []
        if self.records and (stomachs := stomach_table(self.records, notes)) is not None:
            files = [file for records in self.records for file in records.cod["file"][:1]]
            found.append((STOMACHS, files[0] if len(files) == 1 else STOMACHS, stomachs))
        self.notes += [f"{STOMACHS}: {note}" for note in notes]
        return found
