"""Weather files, and the output of PV and wind from them."""

import json
import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

import stochmg
from stochmg.assets.generation.pv import usual_air_c
from stochmg.inputs.weather.record import read_record
from stochmg.inputs.weather.rows import RANGES
from stochmg.inputs.weather.sun import on_plane
from tests import weather_support as files
from tests.support import SHARED, make_case, needs_shared
from tests.weather_support import outputs, site

WEATHER = SHARED / "data" / "weather"
GREENSBORO = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"


def read(folder, text, **more):
    (folder / "w.dat").write_bytes(text if isinstance(text, bytes) else text.encode())
    return site(folder, "w.dat", **more)


def year_of(path, zone, changes=None, year=2025):
    changes = {"site.timezone": zone} | (changes or {})
    return site(None, str(path), datetime(year, 1, 1), None, changes)


KINDS = {
    "epw": files.epw,
    "epw in quarter hours": lambda: files.epw(minutes=15),
    "nsrdb": files.nsrdb,
    "nsrdb in UTC": lambda: files.nsrdb(zone=0),
    "nsrdb in a half-hour zone": lambda: files.nsrdb(zone=-6.5),
    "pvgis": files.pvgis_csv,
    "pvgis json": files.pvgis_json,
    "sam": files.sam,
    "sam with a row of units": lambda: files.sam(imperial=True),
    "open-meteo": files.open_meteo,
    "open-meteo in winter time": lambda: files.open_meteo(zone=-7),
    "open-meteo json in unix time": files.open_meteo_json,
    "nasa power": files.nasa_power,
    "nasa power in UTC and MJ": lambda: files.nasa_power("UTC", "MJ/hr"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_the_same_hours_for_the_same_sky(tmp_path, kind):
    expected = outputs(read(tmp_path, files.tmy3()))[0]
    assert outputs(read(tmp_path, KINDS[kind]()))[0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    "make",
    [
        files.pvgis_epw,
        lambda: files.pvgis_epw(comment=False),
        lambda: files.pvgis_epw(local=True),
        lambda: files.open_meteo(instant=True),
    ],
)
def test_instant_irradiance_is_put_where_the_sun_was(tmp_path, make):
    pv = outputs(read(tmp_path, make()))[0]
    assert np.average(np.arange(24) + 0.5, weights=pv[:24]) == pytest.approx(12.97, abs=0.03)


@pytest.mark.parametrize(
    "make",
    [
        lambda: files.sam(imperial=True),
        lambda: files.open_meteo(zone=-7),
        lambda: (
            files.sam(imperial=True)
            .replace(",,,,W/m2,W/m2,W/m2,F,mph\n", "")
            .replace("Tdry,Wspd", "Tdry (F),Wspd (mph)")
        ),
        lambda: (
            files.sam(imperial=True)
            .replace(",,,,W/m2,W/m2,W/m2,F,mph\n", "")
            .replace("elev,hasunits", "Tdry Units,Wspd Units")
            .replace("1600,1", "f,mph")
        ),
    ],
)
def test_stated_units_are_honoured(tmp_path, make):
    case = read(tmp_path, make())
    assert outputs(case)[1] == pytest.approx([1] + [2] * 24 + [3] * 23)
    assert case._data.base.assets["pv"].weather.columns["temperature_c"] == pytest.approx(15)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: re.sub(r"2019-06-(\d\d)T", r"\1/06/2019 ", text),
        lambda text: re.sub(r"2019-06-0(\d)T", r"6/\1/2019 ", text),
        lambda text: text.replace("\ntime", "\nA title\ntime").upper(),
    ],
)
def test_open_meteo_saved_again_reads_the_same(tmp_path, change):
    clean = outputs(read(tmp_path, files.open_meteo(instant=True)))
    assert np.array_equal(outputs(read(tmp_path, change(files.open_meteo(instant=True)))), clean)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("\ntime,", "\nZeit,", "no row of column names starts with time"),
        (f"\n{files.LATITUDE},", "\nn/a,", "its header has 'n/a' in place of a number"),
    ],
)
def test_an_open_meteo_file_with_a_changed_head_names_the_cause(tmp_path, old, new, said):
    with pytest.raises(stochmg.InputError, match=said):
        read(tmp_path, files.open_meteo().replace(old, new))


def test_open_meteo_columns_named_one_by_one(tmp_path):
    whole = outputs(read(tmp_path, files.open_meteo()))
    (tmp_path / "w.csv").write_text(files.open_meteo().replace("_10m", "_40m"), encoding="utf-8")
    names = {
        "ghi_w_per_m2": "shortwave_radiation",
        "dni_w_per_m2": "direct_normal_irradiance",
        "temperature_c": "temperature_2m",
        "wind_m_per_s": "wind_speed_40m",
    }
    own = {key: {"file": "w.csv", "column": name} for key, name in names.items()}
    own |= {"latitude": files.LATITUDE, "longitude": files.LONGITUDE}
    pv, wind = outputs(
        site(tmp_path, own, datetime(2019, 6, 2), changes={"assets.wind.shear_exponent": 0.5})
    )
    assert pv == pytest.approx(whole[0], abs=0.01)
    assert wind == pytest.approx(whole[1] / 2)


def speeds(folder, text, hub_m=50, weather=None, **tables):
    """At the hub, in the hours from midnight of a winter's day in Denver."""
    (folder / "w.srw").write_text(text)
    changes = {"assets.pv": None, "assets.wind.hub_height_m": hub_m}
    changes["assets.wind.shear_exponent"] = 1
    weather = None if tables else {"file": "w.srw", **(weather or {})}
    case = site(folder, weather, datetime(2025, 1, 2), 24, changes, **tables)
    return case._data.inputs(0).assets["wind"].output_per_kw * 100


def test_wind_at_several_heights(tmp_path):
    hours = np.arange(24)
    for hub_m, factor in [(25, 0.5), (50, 1), (100, 1.5), (200, 2), (300, 3)]:
        assert speeds(tmp_path, files.srw(), hub_m) == pytest.approx(factor * hours)
    assert speeds(tmp_path, files.srw(), 100, {"wind_height_m": 200}) == pytest.approx(hours)
    with pytest.raises(stochmg.InputError, match="has wind at 50, 200 m"):
        speeds(tmp_path, files.srw(), 100, {"wind_height_m": 80})
    source = {"type": "weather", "applies_to": "assets.wind.weather", "fit_to": "w.srw"}
    with pytest.raises(stochmg.InputError, match="set wind_height_m to the one nearest"):
        speeds(tmp_path, files.srw(), uncertainty={"count": 1, "air": source})


def test_the_clock_of_wind_files(tmp_path):
    assert speeds(tmp_path, files.srw())[0] == 0
    assert speeds(tmp_path, files.srw(step=-8))[1] == 0
    assert speeds(tmp_path, files.srw("WIND Toolkit data"))[0] == pytest.approx(7)
    assert speeds(tmp_path, files.srw("WIND Toolkit data"), 50, {"timezone": files.ZONE})[0] == 0
    assert speeds(tmp_path, files.srw("Times in UTC+1"))[0] == pytest.approx(8)
    toolkit = (
        "SiteID,1,Site Timezone,-7,Data Timezone,0,Longitude,-105,Latitude,40\n"
        "Year,Month,Day,Hour,Minute,air temperature at 2m (K),wind speed at 50m (m/s)\n"
    )
    toolkit += "".join(f"2012,1,{1 + n // 24},{n % 24},30,280,{n % 24}\n" for n in range(96))
    assert speeds(tmp_path, toolkit)[0] == pytest.approx(7)
    with pytest.raises(stochmg.InputError, match="states its own time zone"):
        speeds(tmp_path, toolkit, 50, {"timezone": "UTC"})
    with pytest.raises(stochmg.InputError, match="8,759 of the 8,760 rows"):
        speeds(tmp_path, files.srw().replace("15.5,0.8,270,5,10\n", "", 1))


def test_a_real_tmy3_file_against_pvlib():
    theirs = pvlib.iotools.read_tmy3(GREENSBORO)[0]
    ours = read_record("tmy3", GREENSBORO.read_bytes()).columns
    names = ("ghi", "dni", "dhi", "temp_air", "wind_speed")
    for key, name in zip(RANGES, names, strict=True):
        assert np.array_equal(ours[key].ravel(), theirs[name])


def test_output_centres_on_solar_noon_by_the_summer_clock(tmp_path):
    pv, wind = outputs(read(tmp_path, files.tmy3()))
    # On the zone's meridian in early June, noon is 11:58 standard time.
    assert np.average(np.arange(24) + 0.5, weights=pv[:24]) == pytest.approx(12.97, abs=0.03)
    assert wind == pytest.approx([1] + [2] * 24 + [3] * 23)


@pytest.mark.parametrize("minutes", [15, 240, 1440])
def test_energy_does_not_depend_on_the_step(tmp_path, minutes):
    hourly = outputs(read(tmp_path, files.nsrdb()))[0]
    other = site(tmp_path, "w.dat", steps=2880 // minutes, changes={"time.step_minutes": minutes})
    assert outputs(other)[0].mean() == pytest.approx(hourly.mean())


def test_leap_days_are_repeated_or_left_out(tmp_path):
    short = read(tmp_path, files.tmy3("2019-02-27"), start=datetime(2024, 2, 28), steps=72)
    assert outputs(short)[1][12::24] == pytest.approx([28, 28, 1])
    for start, days in ((2024, [28, 29, 1]), (2025, [28, 1, 2])):
        leap = read(tmp_path, files.tmy3("2020-02-27", 5), start=datetime(start, 2, 28), steps=72)
        assert outputs(leap)[1][12::24] == pytest.approx(days)


def test_several_years_need_a_choice_unless_the_case_has_one_of_them(tmp_path):
    for year in (2018, 2019):
        text = files.nsrdb(f"{year}-01-01", 365, minutes=60)
        (tmp_path / f"{year}.csv").write_text(re.sub(r",\d+,15.0\n", f",{year - 2000},15\n", text))
    both = ["2019.csv", "2018.csv"]
    assert outputs(site(tmp_path, {"file": both, "from_year": 2018}))[1] == pytest.approx(18)
    assert outputs(site(tmp_path, both, datetime(2019, 6, 2)))[1] == pytest.approx(19)
    new_year = site(tmp_path, {"file": both, "from_year": 2018}, datetime(2025, 12, 31))
    assert outputs(new_year)[1][12::24] == pytest.approx([18, 19])
    for weather, message in [
        (both, "holds 2018, 2019. Choose one"),
        ({"file": both, "from_year": 2001}, "has no 2001"),
        ({"file": both, "from_yaer": 2018}, "Did you mean from_year"),
        (["2018.csv", "2018.csv"], "both hold 2018-01-01"),
    ]:
        with pytest.raises(stochmg.InputError, match=message):
            site(tmp_path, weather)


SAVINGS = {
    "utf-16 and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "padding and empty rows": lambda text: "A title\n\n" + text.replace("\n", ",,\n,,,\n"),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    "make",
    [files.tmy3, files.epw, files.nsrdb, files.pvgis_csv, files.pvgis_epw, files.open_meteo],
)
def test_a_file_saved_by_a_spreadsheet_reads_the_same(tmp_path, make, saving):
    clean = outputs(read(tmp_path, make()))
    assert np.array_equal(outputs(read(tmp_path, SAVINGS[saving](make()))), clean)


def edited(text, line, change):
    lines = text.split("\n")
    lines[line - 1] = change(lines[line - 1])
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("make", "line", "change", "message"),
    [
        (files.tmy3, 9, lambda row: "", "line 10: .* Rows are missing"),
        (files.tmy3, 9, lambda row: f"{row}\n{row}", "line 10: .* out of order"),
        (files.tmy3, 9, lambda row: row.replace("15.0", "-9900"), "line 9: '-9900' in Dry-bulb"),
        (files.tmy3, 1, lambda row: row.replace("-105", "105"), "sunlight falls at night"),
        (files.epw, 9, lambda row: row.replace("15.0", "99.9"), "line 9: '99.9' in dry bulb"),
        (files.epw, 9, lambda row: row[:20], "line 9: '' in global"),
        (files.nsrdb, 9, lambda row: row.replace("15.0", "n/a"), "line 9: 'n/a' in Temperature"),
        (files.nsrdb, 2, lambda row: "NSRDB", "no latitude and longitude"),
        (files.tmy3, 2, lambda row: row.replace("m/s", "Bft"), "Bft is not a known unit"),
        (files.open_meteo, 2, lambda row: f"{row}\n{row}", "holds 2 places"),
        (files.nasa_power, 20, lambda row: row.replace("15.0", "-999"), "line 20: '-999' in T2M"),
        (files.pvgis_json, 1, lambda row: row.replace("40.0", "null", 1), "header or stamps"),
        (lambda: "a,b\n1,2\n", 1, str, "not a TMY3, EPW, NSRDB, SAM"),
        (lambda: json.dumps({"a": 1}), 1, str, "header or stamps"),
        (lambda: files.tmy3("2019-07-01"), 1, str, "has no day for 2025-06-01"),
    ],
)
def test_faults_are_named(tmp_path, make, line, change, message):
    with pytest.raises(stochmg.InputError, match=f"assets.pv.weather = .*w.dat.*{message}"):
        read(tmp_path, edited(make(), line, change))


def test_a_wrong_zone_is_remarked(tmp_path):
    notes = stochmg.check(read(tmp_path, files.tmy3(), changes={"site.timezone": "UTC"}))["notes"]
    assert any("highest at about 19:00 in UTC" in note for note in notes)
    right = files.tmy3(days=40)
    assert not read(tmp_path, right)._data.context.notes
    late = read(tmp_path, right.replace("-7.0", "-8.0", 1))
    assert any("later than the sun" in note for note in late._data.context.notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"assets.pv.tilt_degrees": None}, "add tilt_degrees"),
        ({"assets.pv.output_per_kw": 0.2}, "output_per_kw is given, so weather has no effect"),
        ({"assets.pv.weather": None}, "add weather"),
        ({"assets.wind.hub_height_m": None}, "add hub_height_m"),
        ({"assets.wind.ramp": "linear"}, "power_curve is given, so ramp has no effect"),
        ({"assets.wind.power_curve.power_kw": [1]}, "2 speeds and 1 powers"),
        ({"assets.wind.power_curve": None, "assets.wind.rated_m_per_s": 2}, "3, 2 and 25"),
    ],
)
def test_settings_that_do_not_fit_are_refused(tmp_path, changes, message):
    with pytest.raises(stochmg.InputError, match=message):
        read(tmp_path, files.tmy3(), changes=changes)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"ramp": "linear"}, [0, 1 / 3, 1, 1, 0]),
        ({"losses": 0.5}, [0, 0.5 * (216 - 27) / (1728 - 27), 0.5, 0.5, 0]),
        (
            {"power_curve": {"speed_m_per_s": [4, 8, 20], "power_kw": [0, 50, 50]}},
            [0, 0.5, 1, 0, 0],
        ),
    ],
)
def test_wind_by_hand(keys, expected):
    weather = {"latitude": 0, "longitude": 0, "wind_m_per_s": [1, 3, 6, 12.5, 13]}
    turbine = {"size_kw": 1, "weather": weather, "hub_height_m": 160, "shear_exponent": 0.25}
    case = make_case(5, assets={"t": {"type": "wind", **turbine, **keys}})  # speeds double
    assert case._data.base.assets["t"].output_per_kw == pytest.approx(expected)


def test_own_columns_with_global_irradiance_alone(tmp_path):
    expected = outputs(read(tmp_path, files.tmy3()))[0]
    rows = list(files.sky(files.stamps("2025-06-02 06:30", 2)))
    place = {"latitude": files.LATITUDE, "longitude": files.LONGITUDE, "temperature_c": 15}
    own = place | {"ghi_w_per_m2": [row.ghi for row in rows], "wind_m_per_s": 2.5}
    assert outputs(site(None, own))[0] == pytest.approx(expected, abs=0.035)  # the beam is a guess
    del own["temperature_c"]
    notes = site(None, own)._data.context.notes
    assert "temperature_assumed" in {getattr(note, "kind", None) for note in notes}


@pytest.mark.parametrize(("tilt", "azimuth"), [(30, 180), (20, 90), (45, 250)])
@pytest.mark.parametrize(("mounting", "array_type"), [("open_rack", 0), ("roof", 1)])
def test_pv_agrees_with_pvwatts(tilt, azimuth, mounting, array_type):
    from PySAM import Pvwattsv8

    peer = Pvwattsv8.default("PVWattsNone")
    peer.SolarResource.assign({"solar_resource_file": str(GREENSBORO), "use_wf_albedo": 0})
    design = {"tilt": tilt, "azimuth": azimuth, "array_type": array_type, "gcr": 0.01, "losses": 14}
    peer.SystemDesign.assign(design | {"system_capacity": 1, "dc_ac_ratio": 1.2})
    peer.execute()
    theirs = np.array(peer.Outputs.ac) / 1000
    plane = {"assets.pv.tilt_degrees": tilt, "assets.pv.azimuth_degrees": azimuth}
    ours = outputs(year_of(GREENSBORO, "Etc/GMT+5", plane | {"assets.pv.mounting": mounting}))[0]
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.02)
    assert np.sqrt(np.mean((ours - theirs) ** 2)) < 0.015


@needs_shared
def test_tmy3_and_epw_agree():
    tmy3, epw = (
        outputs(year_of(next(WEATHER.glob(name)), "America/Los_Angeles"))
        for name in ("724940TYA.CSV", "*.epw")
    )
    assert tmy3[0].sum() == pytest.approx(epw[0].sum(), rel=0.005)
    assert tmy3[0] == pytest.approx(epw[0], abs=0.01)
    assert tmy3[1].mean() == pytest.approx(4.67, abs=0.005)


@needs_shared
def test_the_other_real_files_keep_their_totals():
    baltimore = year_of(WEATHER / "724060TYA.CSV", "America/New_York")._data.base.assets["pv"]
    assert baltimore.weather.columns["ghi_w_per_m2"].sum() / 1000 == pytest.approx(1488, abs=0.5)
    for path in sorted(WEATHER.glob("nsrdb_years/*.csv")):
        wind = outputs(year_of(path, "America/Los_Angeles"))[1]
        assert wind.mean() == pytest.approx(pd.read_csv(path, header=2)["Wind Speed"].mean())


@needs_shared
def test_pvgis_plane_is_given_back():
    path = next(WEATHER.glob("Timeseries*"))
    plane = {"assets.pv.tilt_degrees": 36, "assets.pv.azimuth_degrees": 191}
    case = year_of(path, "UTC", plane, 2015)
    theirs, weather = pvlib.iotools.read_pvgis_hourly(path)[0], case._data.base.assets["pv"].weather
    light = (weather.columns[f"{key}_w_per_m2"] for key in ("ghi", "dni", "dhi"))
    first = (case._data.timeline.edges_s[0] - weather.first_s) // 3600
    again = sum(on_plane(*light, weather.sun, 36, 191, 0.2)[:3])[first : first + 8760]
    assert np.abs(again - theirs["poa_global"]).mean() < 1
    assert outputs(case)[0].sum() == pytest.approx(1718, rel=0.03)


@pytest.mark.parametrize("name", ["703165TY.csv", "723170TYA.CSV"])
def test_the_assumed_temperature_is_nearer_the_measured_one_than_a_constant(name):
    """Sand Point in Alaska and Greensboro, each weighted by its sunlight."""
    year, station = pvlib.iotools.read_tmy3(Path(pvlib.__path__[0], "data", name))
    times_s, latitude = year.index.as_unit("s").asi8, station["latitude"]
    assumed, constant = (
        np.average((own - year.temp_air) ** 2, weights=year.ghi) ** 0.5
        for own in (usual_air_c(latitude, times_s), 20)
    )
    assert assumed < 0.65 * constant
    half_year_s = 183 * 86_400
    south = usual_air_c(-latitude, times_s + half_year_s)
    assert south == pytest.approx(usual_air_c(latitude, times_s), abs=0.2)
