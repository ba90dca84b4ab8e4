import numpy as np

from pulsewarden.dsp.picture import draw_trace


def test_a_level_line_keeps_its_height_to_under_a_pixel():
    (picture,) = draw_trace(np.full((1, 8), 0.6), 5, 4)
    np.testing.assert_allclose(picture, np.tile([[0], [0.4], [0.6], [0], [0]], 4), atol=1e-6)


def test_a_step_between_columns_is_joined_and_a_spike_is_not_missed():
    step, spike = draw_trace(np.array([[0, 0, 0, 1, 1, 1], [0, 0, 0, 0, 1, 0]], float), 3, 2)
    assert step.tolist() == [[1, 1], [1, 0], [1, 0]]
    assert spike.tolist() == [[0, 1], [0, 1], [1, 1]]
