"""Tasks that train models, register them and load them from the registry."""

from sunplan.operate import decision_training, models, training
from tasks.runtime import uncached_task, warehouse_task

load_models = uncached_task(models.load_models)
targets_to_train = warehouse_task(models.targets_to_train)
load_training_data = warehouse_task(training.load_training_data)
train_targets = uncached_task(training.train_targets)
train_decision_model = warehouse_task(decision_training.train_decision_model)
