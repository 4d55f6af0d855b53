-- The stays of cars that were loaded from files, each as its newest import has it.
SELECT site_id, device, arrival, departure, energy_kwh, import_id FROM stay_rows
QUALIFY import_id = max(import_id) OVER (PARTITION BY site_id, device, arrival)
