-- Every load that changed something.
SELECT * FROM imports
