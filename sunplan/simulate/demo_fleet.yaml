# The demo fleet. Its meters, weather forecasts and prices are simulated from a real weather year
# (NREL's TMY3 for Greensboro, North Carolina, which pvlib ships). Nothing is fetched from the network.
simulated: true

training: {history_days: 120}  # keeps the demo quick

defaults:
  timezone: America/New_York
  country: US
  step_minutes: 15
  building_type: home
  tariff:
    currency: USD
    buy: {spot_zone: SIMULATED, add_per_kwh: 0.10, multiplier: 1.07}
    sell: {spot_zone: SIMULATED}
    fixed_per_day: 0.40

sites:
  - id: home-oak
    name: South roof on spot prices
    latitude: 36.10
    longitude: -79.95
    pv:
      arrays: [{kwp: 7.2, tilt: 30, azimuth: 180}]
      inverter_kw: 6
    battery: {kwh: 10, charge_kw: 5, discharge_kw: 5, wear_per_kwh: 0.01}

  - id: home-elm
    name: A car and a hot water tank on time of use
    latitude: 36.07
    longitude: -79.82
    pv:
      arrays:
        - {kwp: 4, tilt: 25, azimuth: 90}
        - {kwp: 4, tilt: 25, azimuth: 270}
    battery: {kwh: 13.5, charge_kw: 5, discharge_kw: 5, wear_per_kwh: 0.01, reserve_soc: 0.2}
    cars: [{name: car, power_kw: 7.4, min_power_kw: 1.4, kwh: 60, target_soc: 0.8}]
    hot_water:
      litres: 200
      power_kw: 3
      draws: [{from: "06:30", to: "08:00", litres: 80}, {from: "19:00", to: "22:00", litres: 60}]
    tariff:
      buy:
        per_kwh: 0.16
        periods:
          - {from: "16:00", to: "21:00", days: [mon, tue, wed, thu, fri], per_kwh: 0.36}
          - {from: "23:00", to: "05:00", per_kwh: 0.09}
      sell: {per_kwh: 0.04}

  - id: home-ash
    name: PV without a battery
    latitude: 36.14
    longitude: -79.88
    pv:
      arrays: [{kwp: 4.5, tilt: 35, azimuth: 200}]
    tariff:
      buy: {per_kwh: 0.19}
      sell: {per_kwh: 0.05}

  - id: workshop
    name: Workshop with a demand charge
    building_type: commercial
    latitude: 36.05
    longitude: -79.99
    pv:
      arrays: [{kwp: 80, tilt: 10, azimuth: 180}]
      inverter_kw: 66
      curtailable: true
    battery: {kwh: 100, charge_kw: 40, discharge_kw: 40, wear_per_kwh: 0.01}
    grid: {import_kw: 80, export_kw: 50}
    tariff:
      buy: {add_per_kwh: 0.05}
      peak_per_kw: 9
