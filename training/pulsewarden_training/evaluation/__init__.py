"""Measures pulse models, through the streaming engine, and their peers against labels."""
