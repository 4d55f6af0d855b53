-- Every stored sizing, with its notes.
SELECT * EXCLUDE (fingerprint) FROM sizing_study_rows
