# Your sites. Replace the example with your own; the manual's docs/reference/fleet-file.md lists every key.

# Merged into each site.
defaults:
  timezone: Europe/Berlin
  country: DE          # for public holidays
  step_minutes: 15     # the step of your meter: 5, 10, 15, 30 or 60
  issue_time: "14:00"  # when tomorrow is forecast, in local time

sites:
  - id: home
    latitude: 52.52
    longitude: 13.40
    pv:
      arrays:
        - {kwp: 6.0, tilt: 30, azimuth: 180}  # 180 faces south, 90 east
    battery: {kwh: 10, charge_kw: 4, discharge_kw: 4}
    # cars: [{power_kw: 11, min_power_kw: 4.1, kwh: 60}]  # see docs/how-to/cars.md
    tariff:
      currency: EUR
      buy: {per_kwh: 0.32}  # or, on spot prices: {spot_zone: DE-LU, add_per_kwh: 0.15, multiplier: 1.19}
      sell: {per_kwh: 0.08}
