"""Upgrades a store that an earlier release wrote."""
