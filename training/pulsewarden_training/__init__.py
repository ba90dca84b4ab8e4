"""Offline work: labels, models, evaluation and studies. The service never imports this."""
