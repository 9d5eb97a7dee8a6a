"""Small made-up cruises in NMD Biotic XML, and made-up projects of StoX."""

import json
import zipfile

import h5py
import numpy as np
import pandas as pd

CAPELIN, COD, HADDOCK, FISH, CODFISH, SMELT, KRILL, CRAB = 162035, 164712, 164744, 161105, 164701, 162028, 95500, 98428


def element(tag, attributes="", inside="", **fields):
    parts = "".join(f"<{name}>{value}</{name}>\n" for name, value in fields.items() if value is not None)
    return f"<{tag} {attributes}>\n{parts}{inside}</{tag}>\n"


def prey(category=None, kg=0.0, inside="", **fields):
    return {"preycategory": category, "weightresolution": 3, "totalweight": kg, "inside": inside, **fields}


def cod(*meal, length=0.55, inside="", **fields):
    rows = "".join(element("prey", f'preysampleid="{at}"', **one) for at, one in enumerate(meal, 1))
    return {"individualweight": 1.5, "length": length, "inside": inside + rows, **fields}


def cruise(*hauls, platform=1, species=COD, date="2020-02-03Z"):
    """Each haul is a list of fish."""
    text = ""
    for number, fish in enumerate(hauls, 1):
        sampled = "".join(element("individual", f'specimenid="{at}"', **one) for at, one in enumerate(fish, 1))
        sample = element("catchsample", 'catchsampleid="1"', sampled, catchcategory=species)
        place = {"stationstartdate": date, "latitudestart": 72.5, "longitudestart": 30.0}
        text += element("fishstation", f'serialnumber="{number}"', sample, **place)
    keys = f'missiontype="4" startyear="2020" platform="{platform}" missionnumber="1"'
    mission = element("mission", f'{keys} xmlns="http://www.imr.no/formats/nmdbiotic/v3.1"', text, purpose="Tøys")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{mission}'


def super_individuals(**changes):
    """They are 6 billion fish and 40 kt, of which 2 billion of age 2 are in the group from 14 cm."""
    columns = {
        "Survey": "Survey",
        "SpeciesCategory": "Lodde",
        "SpeciesCategoryKey": "lodde/162035/126735/NA",
        "IndividualTotalLength": [9.0, 14.0, 14.0, np.nan],
        "LengthResolution": 0.5,
        "IndividualRoundWeight": [3.0, 12.0, 16.0, np.nan],
        "Beam": "38000/2",
        "Abundance": [4e9, 1e9, 1e9, np.nan],
        "DateTime": "2021-09-05T09:22:46Z",
        "IndividualAge": [1, 2, 2, np.nan],
    }
    return pd.DataFrame(columns | changes)


def as_text(table):
    return table.to_csv(sep="\t", index=False, na_rep="NA")


def project(folder, table=None):
    """The imputed super-individuals are those of `table`. Those before them have twice the fish."""
    table = super_individuals() if table is None else table
    baseline = [
        {"processName": "First", "functionName": "RstoxBase::SuperIndividuals", "functionInputs": {}},
        {"processName": "Last", "functionName": "RstoxBase::ImputeSuperIndividuals", "functionInputs": {"x": "First"}},
    ]
    files = {
        "process/project.json": json.dumps({"project": {"models": {"baseline": baseline}}}),
        "output/baseline/First/SuperIndividualsData.txt": as_text(table.assign(Abundance=2 * table["Abundance"])),
        "output/baseline/Last/SuperIndividualsData.txt": as_text(table),
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    (folder / "output/analysis/Bootstrap").mkdir(parents=True, exist_ok=True)
    return folder


def write_netcdf(path, tables):
    """One table for each bootstrap, laid out as RstoxFramework 4 writes them."""
    with h5py.File(path, "w") as file:
        group = file.create_group("Last")
        group["nrow"] = [len(table) for table in tables]
        for name, column in pd.concat(tables).items():
            if column.dtype.kind in "if":
                group[name] = column.fillna(-9).to_numpy()
                group[name].attrs["_FillValue"] = [-9.0]
            else:
                group[name] = column.to_numpy(dtype="S40").view("S1").reshape(-1, 40)


def zipped(folder):
    with zipfile.ZipFile(path := folder.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        for file in folder.rglob("*.*"):
            archive.write(file, file.relative_to(folder.parent))
    return path
