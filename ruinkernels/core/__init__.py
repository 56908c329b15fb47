"""What a model, an axis, a method and a result are. The layers above know nothing else."""
