-- The candidate systems of each subject's newest sizing, with the study's own columns.
SELECT *
FROM sizing_studies JOIN sizing USING (study_id)
QUALIFY study_id = max(study_id) OVER (PARTITION BY subject)
