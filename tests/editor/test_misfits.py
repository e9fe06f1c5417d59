import numpy as np
import pytest

from psrnull.editor.misfits import Misfits
from psrnull.editor.preview import FitPreview
from psrnull.model.results import NullFraction
from psrnull.notices import list_texts
from psrnull.windows.definition import ScanSettings, Windows
from tests.editor import support


@pytest.mark.parametrize(
    ("on", "off", "p_null", "fits"),
    [
        (1, -2, 0.99, True),
        (3, 0, 0.5, True),
        (7, 0, 0.2, True),
        (500, 1, 0.0, True),
        (15, 0, 0.6, False),
        (15, -8, 0.0, False),
        (0, 9, 1.0, False),
        (-9, 0, 1.0, False),
    ],
)
def test_a_pulse_fits_no_state_if_neither_could_give_its_sums(on, off, p_null, fits):
    sums = 40 + np.array([[on, 0, 12, np.nan], [off, 0, 0, np.nan]])
    misfits = Misfits.from_fit({0: sums}, [np.array([p_null, 1, 0, np.nan])])
    assert misfits.rows[0].tolist() == [not fits, False, False, False]
    assert len(misfits.warn_of_pulses(["a.ar"])) == (not fits)


@pytest.mark.notice("unexplained_pulses")
def test_a_kept_pulse_that_fits_no_state_is_named_and_not_marked_as_a_null(pulses, path, screen):
    data = np.load(pulses)
    data[61, 90:96] -= 10
    np.save(pulses, data)
    kept = {pulses.name: ScanSettings(keep=frozenset({61}))}
    windows = Windows(((0.27, 0.33),), ((0.7, 0.76),), scans=kept)
    user = support.User(support.previewer_of(pulses), windows, path)
    p_null = [(np.arange(200) % 10 < 3) * 1.0]
    fraction = NullFraction(0.3, 0.3, 0.03, 0.27, 0.33, 0.35, detected=True)
    user.session._fits.append(
        (windows, FitPreview(fraction, "", p_null, (), "30 ± 3%", "detected"))
    )
    user.press(at=screen.row(61))
    shown = user.reads()
    assert "pulse 61 · kept · neither null nor burst" in shown
    assert "■ 59 null\n■ 1 no state" in shown
    assert list_texts(user.session.notices)[0].startswith("Pulse 61 (")
    assert "fits neither a null nor a burst" in shown
