"""A temperature for each cod that lacks one: that of the nearest station, or else of the Kola section."""

import numpy as np
import pandas as pd
import scipy  # its parts load when they are first used

from bifrost_fit.data.dataset import Data
from bifrost_fit.models.stomachs.options import StomachOptions

_EARTH_KM = 6371.0
_YEAR = 365.25
_PLACE = ["date", "area", "latitude", "longitude"]


def filled_temperatures(fish: pd.DataFrame, data: Data, options: StomachOptions, notes: list[str]) -> np.ndarray:
    """Return the temperature of each cod: its own, a station's, or that of the Kola section. It may be blank."""
    temperature = _from_stations(fish, data, options, notes)
    lacking = np.isnan(temperature)
    if "temperature" not in data or not (lacking.all() or options.kola_offset is not None):
        return temperature
    kola, offset = data["temperature"].set_index(["year", "month"])["temperature_c"], options.kola_offset or 0.0
    assumed = kola.reindex(pd.MultiIndex.from_frame(fish[["year", "month"]])).to_numpy() + offset
    if (taken := lacking & ~np.isnan(assumed)).any():
        notes.append(
            f"{taken.sum()} cod have no temperature, and are assumed to have that of the Kola section in their month, "
            f"plus {offset:g} °C (option kola_offset). That is {assumed[taken].min():.1f} to "
            f"{assumed[taken].max():.1f} °C. In dos Santos's model, each degree more adds 12% to their consumption."
        )
    return np.where(lacking, assumed, temperature)


def _from_stations(fish: pd.DataFrame, data: Data, options: StomachOptions, notes: list[str]) -> np.ndarray:
    """Return the temperature of each cod. It is blank where the cod has none and no station is near enough."""
    temperature = fish["temperature_c"].to_numpy(copy=True)
    lacking = np.isnan(temperature)
    if not lacking.any():
        return temperature
    columns = [*_PLACE, "temperature_c"]
    measured = [fish.reindex(columns=columns)[~lacking]]
    if "station_temperature" in data:
        measured.append(data["station_temperature"].reindex(columns=columns))
    stations = pd.concat(measured).groupby(_PLACE, dropna=False, as_index=False)["temperature_c"].mean()
    places = fish.reindex(columns=_PLACE)[lacking].groupby(_PLACE, dropna=False)
    wanted, place = places.size().reset_index(), places.ngroup().to_numpy()

    found = _nearest(wanted, stations, 0, options)[0]
    same_year = ~np.isnan(found)
    if "temperature" in data:
        found = np.where(same_year, found, _from_adjacent_year(wanted, stations, data["temperature"], options))
    temperature[lacking] = found[place]
    near, borrowed = same_year[place].sum(), (~same_year & ~np.isnan(found))[place].sum()
    if near:
        notes.append(f"{near} cod have no temperature, and take that of the nearest station.")
    if borrowed:
        notes.append(f"{borrowed} cod take a temperature from an adjacent year, corrected by the Kola section.")
    return temperature


def _from_adjacent_year(
    wanted: pd.DataFrame, stations: pd.DataFrame, kola: pd.DataFrame, options: StomachOptions
) -> np.ndarray:
    """Return the temperature of the nearer of last year's and next year's stations, corrected to this year.

    The correction is the difference between the two years at the Kola section, in that month.
    """
    series = kola.set_index(12 * kola["year"] + kola["month"])["temperature_c"]
    month = (12 * wanted["date"].dt.year + wanted["date"].dt.month).to_numpy()
    best, least = np.full(len(wanted), np.nan), np.full(len(wanted), np.inf)
    for shift in (-1, 1):
        value, distance = _nearest(wanted, stations, shift, options)
        value = value + series.reindex(month).to_numpy() - series.reindex(month + 12 * shift).to_numpy()
        better = ~np.isnan(value) & (distance < least)
        best, least = np.where(better, value, best), np.where(better, distance, least)
    return best


def _nearest(
    wanted: pd.DataFrame, stations: pd.DataFrame, shift: int, options: StomachOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Return the temperature of the nearest station `shift` years from each date, and its distance.

    The distance is √((km / near_km)² + (days / near_days)²). A station counts up to a distance of 1. Where the cod or
    the station has no position, the two must share an area, and only the days count; such a station is the second
    choice.
    """
    value, distance = np.full(len(wanted), np.nan), np.full(len(wanted), np.inf)
    cod_placed, placed = (frame[_PLACE[2:]].notna().all(axis=1).to_numpy() for frame in (wanted, stations))
    searches = ((True, cod_placed, placed), (False, cod_placed, ~placed), (False, ~cod_placed, placed | True))
    for by_position, seeking, usable in searches:
        rows = np.flatnonzero(seeking & np.isnan(value))
        if rows.size and usable.any():
            tree = scipy.spatial.KDTree(_coordinates(stations[usable], by_position, 0, options))
            points = _coordinates(wanted.iloc[rows], by_position, shift, options)
            gap, index = tree.query(points, distance_upper_bound=1 + 1e-9)
            value[rows] = np.append(stations["temperature_c"][usable], np.nan)[index]
            distance[rows] = gap + (not by_position)
    return value, distance


def _coordinates(frame: pd.DataFrame, by_position: bool, shift: int, options: StomachOptions) -> np.ndarray:
    days = frame["date"].to_numpy().astype("datetime64[D]").astype(float) + shift * _YEAR
    if not by_position:
        return np.column_stack([days / options.near_days, 2.0 * frame["area"].to_numpy(dtype=float)])
    north, east = np.radians(frame[_PLACE[2:]].to_numpy(dtype=float)).T
    sphere = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return np.column_stack([days / options.near_days, *(sphere * _EARTH_KM / options.near_km)])
