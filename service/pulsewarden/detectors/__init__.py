"""The detectors, which turn a bed's samples into verdicts.

base.py, catalog.py   the interface that the engine calls, and how detectors are built
evidence/             what a bed's waves have shown, and how to wait for another channel
pulses/, windows/     the pleth, pulse by pulse and 30 s at a time
ecg/, coherence.py    the ECG, and red with infra-red light, 10 s at a time
arterial/             an arterial line's pressure wave, beat by beat
alarms/               a monitor's alarms, judged from the minute before each
trends/               readings and slow channels; a catheter's pressures are judged here
readings/             SpO2, rates and arterial pressures, judged by their waves for `trends`
slow_channels.py      what the name of a slow channel means
"""
