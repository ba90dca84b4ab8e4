"""The columns of the two tables that describe pulses: their curves, and their measures.

`pulsewarden.dsp.measuring` fills the tables, with one row a pulse. A bed's state keeps them, and
the rules read them. A model gets them through an encoder (`pulsewarden.dsp.tokens`), so a model's
input can change while the tables stay as they are.
"""

# A pulse's curves, end to end.
SHAPE = 0
"""16 points: the band-passed pulse, z-scored."""
UPSTROKE = 16
"""12 points: the upstroke, z-scored. Its span is set by the usual beat, not by this one. An early
next beat therefore changes a pulse's `SHAPE`, but not its `UPSTROKE`."""
OUTLINE = 28
"""24 points: the pulse and a margin, above its foot, in usual heights."""
CURVE_POINTS = 52

# A pulse's measures. Logarithms are natural. "X to Y" is the logarithm of a ratio, and a misfit is
# one minus a correlation. NaN stands for a comparison when there is no earlier pulse.
(
    END_S,
    LOG_DURATION,  # seconds from foot to foot
    LOG_INTERVAL,  # seconds from its upstroke to the next
    LOG_HEIGHT,  # from lowest to highest, in the signal's unit
    LOG_AMPLITUDE,  # of its peak above the line that joins its feet
    LOG_SLOPE,  # the steepest, a sample
    LOG_RISE,  # samples from foot to peak
    LOG_NOISE,  # the mean size of its content above 12 Hz
    BASELINE,  # its mean
    NOISE_TO_HEIGHT,
    RISE_SHARE,  # of its length
    PATH,  # the distance that it travels, over twice its height
    BEND,  # the sum of its slope's changes, in heights a length
    SKEW,
    TOP_SHARE,  # of its length, spent at its highest value
    BOTTOM_SHARE,  # and at its lowest
    HELD_SHARE,  # and in its longest run of one value
    JUMP_SHARE,  # the largest content above 12 Hz, as a share of its height
    INTERFERENCE,  # the height of the tones taken out, in its own
    LIKELIHOOD,  # the finder's, that it begins with a beat
    NEXT_LIKELIHOOD,  # and that it ends at one
    EXTRA_BEATS,  # those that the finder expects in between
    BASELINE_STEP,  # from foot to foot, in usual heights
    BASELINE_OFFSET,  # from the usual baseline, likewise
    DURATION_TO_USUAL,
    DURATION_TO_LAST,
    INTERVAL_TO_USUAL,
    INTERVAL_TO_LAST,
    HEIGHT_TO_USUAL,
    HEIGHT_TO_LAST,
    AMPLITUDE_TO_USUAL,
    AMPLITUDE_TO_LAST,
    SLOPE_TO_USUAL,
    RISE_TO_USUAL,
    NOISE_TO_USUAL,
    SHAPE_MISFIT,  # to the usual shape
    UPSTROKE_MISFIT,  # to the usual upstroke
    SLOPE_MISFIT,  # to the usual upstroke's slope, in which a swinging baseline hardly shows
    NEAREST_SLOPE_MISFIT,  # to that of the earlier pulse that fits best
    MISFIT_TO_LAST,
    NEAREST_DISTANCE,  # in shape, height and length, to the most similar earlier pulse
    SECOND_DISTANCE,  # and to the second
    USUAL_SHAPE_MISFIT,
    USUAL_UPSTROKE_MISFIT,
    USUAL_HEIGHT_CHANGE,  # the mean size of the earlier pulses' HEIGHT_TO_LAST
    USUAL_DURATION_CHANGE,
    TRUST,  # its weight in the usual pulse: near 1 if it resembles two others
    SUPPORT,  # the sum of the weights in its usual pulse
    NEIGHBOURS,  # the number of earlier pulses
    MEASURE_COUNT,
) = range(50)

WINDOW_S = 30.0
MEMORY = 24
"""A pulse is compared with at most this many before it, all within `WINDOW_S`."""
MISFIT_FLOOR = 0.002
"""Added to a misfit before its logarithm is taken. A monitor's rounding alone causes this much."""
