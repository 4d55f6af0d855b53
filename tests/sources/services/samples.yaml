# What a fetch at 09:20 UTC on 1 March 2026 must store for each reply in samples/. The replies are simulated: they have
# the services' keys, and invented numbers. Work out `rows` from the reply, and never paste what the source gives.
#
#   source   the source's name in the fleet file
#   status   the reply's HTTP status, 200 if absent
#   service  the source's settings under `services`
#   sensors  the site's Home Assistant entities
#   rows     every row and value that is stored, as `tests.expected.assert_rows` takes them; times are UTC
#   note     a part of what the fetch says, where it stores nothing
#   problem  a part of the failure that it reports

# Irradiance and rain are of the hour before their time. The others are instants, so an hour has the mean of two.
open-meteo-hourly.json:
  source: open-meteo
  rows: |
    time, step_minutes, ghi_wm2, dni_wm2, dhi_wm2, bhi_wm2, precip_mm, temp_air_c, humidity_pct, wind_ms, pressure_hpa, cloud_pct
    2026-03-02 10:00, 60, 340, 420.5, 135, 205, 0, 5, 75, 2.5, 1001.5, 50
    2026-03-02 11:00, 60, 385, , 150, 235, 0.2, 6.5, 68, 4, 1000.8, 35

# The same hours, labelled in UTC+1 and with wind in km/h. The model has no cloud cover.
open-meteo-local-labels.json:
  source: open-meteo
  rows: |
    time, step_minutes, ghi_wm2, wind_ms, snowfall_cm
    2026-03-02 10:00, 60, 340, 2.5, 0
    2026-03-02 11:00, 60, 385, 4, 0

# Here irradiance is an instant too.
open-meteo-quarter-hours.json:
  source: open-meteo
  service: {step_minutes: 15}
  rows: |
    time, step_minutes, ghi_wm2, temp_air_c
    2026-03-02 10:00, 15, 310, -0.1
    2026-03-02 10:15, 15, 300, 0.4

open-meteo-error.json:
  source: open-meteo
  status: 400
  problem: Simulated refusal of a parameter

# Periods end at their time, and the newest comes first.
solcast-radiation.json:
  source: solcast
  rows: |
    time, step_minutes, ghi_wm2, dni_wm2, dhi_wm2, temp_air_c, wind_ms, pressure_hpa
    2026-03-02 10:00, 30, 310, 395, 125, 6, 2.9, 1001.5
    2026-03-02 10:30, 30, 365, , 140, 7, 3.4, 1001.2

solcast-rooftop.json:
  source: solcast
  problem: irradiance needs a commercial key

solcast-quota.json:
  source: solcast
  status: 429
  problem: Simulated end of the quota

# The mean under the cloudy sky counts. Times are in the reply's own offset, and 23:59 is midnight.
openweather-solar.json:
  source: openweather
  service: {step_minutes: 15}
  rows: |
    time, step_minutes, ghi_wm2, dni_wm2, dhi_wm2
    2026-03-02 11:00, 15, 400, 520, 140
    2026-03-02 22:45, 15, 0, , 0

energy-charts.json:
  source: energy-charts
  rows: |
    time, step_minutes, zone, price_per_mwh, currency
    2026-03-02 10:00, 60, DE-LU, 71.25, EUR
    2026-03-02 11:00, 60, DE-LU, -3.5, EUR
    2026-03-02 13:00, 60, DE-LU, 0, EUR

# A price holds until the next point, or to the end of its period.
entsoe-hourly.xml:
  source: entsoe
  rows: |
    time, step_minutes, repeats, zone, price_per_mwh, currency
    2026-02-26 23:00, 60, 1, DE-LU, 61.5, EUR
    2026-02-27 00:00, 60, 11, DE-LU, 58.25, EUR
    2026-02-27 11:00, 60, 11, DE-LU, -4.75, EUR
    2026-02-27 22:00, 60, 1, DE-LU, 70, EUR

entsoe-mixed-resolution.xml:
  source: entsoe
  rows: |
    time, step_minutes, repeats, zone, price_per_mwh, currency
    2026-02-25 23:00, 15, 1, DE-LU, 44.5, EUR
    2026-02-25 23:15, 15, 91, DE-LU, 41, EUR
    2026-02-26 22:00, 15, 4, DE-LU, 52.75, EUR
    2026-02-26 23:00, 60, 6, DE-LU, 61.5, EUR
    2026-02-27 05:00, 60, 18, DE-LU, 88, EUR

# Sequence 1 is the coupled auction, although sequence 2 comes first and is finer.
entsoe-two-sequences.xml:
  source: entsoe
  rows: |
    time, step_minutes, repeats, zone, price_per_mwh, currency
    2026-02-26 23:00, 60, 18, DE-LU, 61.5, EUR
    2026-02-27 17:00, 60, 6, DE-LU, 120.25, EUR

entsoe-no-data.xml:
  source: entsoe
  note: the service has no prices for these days

# PV is 1 kW for five minutes and 4 kW for ten, and then unavailable for most of a step. The load is a counter.
home-assistant-history.json:
  source: home-assistant
  service: {history: 50min}
  sensors: {pv_kw: sensor.pv, load_kw: sensor.load, soc: sensor.soc}
  rows: |
    time, step_minutes, pv_kw, load_kw, soc
    2026-03-01 08:30, 15, 3, 2, 0.5
    2026-03-01 08:45, 15, , 0, 0.54
    2026-03-01 09:00, 15, 2.5, 1, 0.54
