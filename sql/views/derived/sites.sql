-- The fleet's sites, with the equipment and tariff in force now.
SELECT * EXCLUDE (in_fleet, valid_from, valid_to, settings)
FROM site_setups
WHERE in_fleet AND valid_from <= now() AND now() < valid_to
