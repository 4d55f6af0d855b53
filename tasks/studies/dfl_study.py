"""Tasks of the decision-focused study. Steps that forecast are not here, as they run a task for each shard."""

from sunplan.operate.studies import dfl_study
from tasks.runtime import uncached_task

forecast_earlier_days = uncached_task(dfl_study.forecast_earlier_days)
train_through_policy = uncached_task(dfl_study.train_through_policy)
train_lstms = uncached_task(dfl_study.train_lstms)
replay_all = uncached_task(dfl_study.replay_all)
at_noise_level = uncached_task(dfl_study.at_noise_level)
write_tables = uncached_task(dfl_study.write_tables)
log_study = uncached_task(dfl_study.log_study)
