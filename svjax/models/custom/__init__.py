"""What users write themselves: a model, or a distribution of the errors."""
