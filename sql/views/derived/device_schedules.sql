-- Every issue of every plan, with a row for each flexible load and step.
SELECT site_id, issued_at, time, step_minutes, unnest(from_json(devices, '[{
    "device": "VARCHAR", "kind": "VARCHAR", "power_kw": "DOUBLE", "order_kw": "DOUBLE",
    "needed_kwh": "DOUBLE", "soc": "DOUBLE", "temp_c": "DOUBLE", "basis": "VARCHAR"
}]'), recursive := true)
FROM schedules
WHERE devices IS NOT NULL
