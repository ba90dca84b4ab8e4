"""Measures the arterial detector, on recordings and on made patients. Nothing here is fitted."""
