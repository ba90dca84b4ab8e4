"""Beds and their stays: status, discharge, erasure and pseudonyms."""
