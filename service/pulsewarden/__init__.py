"""Tells, pulse by pulse, which parts of an oximeter waveform can be trusted."""
