# Poland: net-billing from 2025, in which export earns the market price (RCE) × 1.23, and nothing while that is negative.
# Source: kujawy-pomorze.info/artykuly/zeby-prosumentowi-bardziej-sie-oplacalo-zmiany-w-zasadach-rozliczen-juz-obowiazuja.
# Load RCE, or the monthly RCEm of an older plant, as the prices of the zone RCE. The buying prices are an illustration.
# The deposit pays for energy, not distribution (e-pcf.pl/system-net-billing). Under RCEm, the refund is 0.2.
tariff:
  currency: PLN
  vat: 0.23
  buy:
    parts:
      - {name: energy, per_kwh: 0.50}
      - {name: distribution, per_kwh: 0.35}
  sell: {spot_zone: RCE, floor_per_kwh: 0, multiplier: 1.23}
  netting: {period: hour}
  deposit: {pays_for: [energy], months: 12, refund_share: 0.3}
