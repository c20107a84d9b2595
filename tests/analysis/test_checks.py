from bqrss._analysis import checks


def test_a_share_at_the_edge_of_its_band_is_calibrated():
    assert checks.is_near(0.3 - 0.1 - 0.14, 0.3 - 0.1 - 0.14, 0.06, 0.14, tau=0.1)
    assert not checks.is_near(0.059, 0.059, 0.06, 0.14, tau=0.1)
