"""What one channel knows about time. `engine.dating` uses it to date each packet.

pace       the tolerances, and what arrivals show about a sender's stamps
source     who sends the live signal, by which clock, and which packets wait for evidence
stored     finds the clock by which stored signal was stamped
timeline   puts dated packets in order, and remembers the gaps
clock      smooths the times of their samples
readings   takes the place of `timeline` for readings, which have no sample clock
"""
