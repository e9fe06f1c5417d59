import shutil
from dataclasses import replace

import numpy as np
import pytest

from psrnull.errors import InputError
from psrnull.folding import group_scans
from tests.folding import synthetic
from tests.folding.synthetic import DAY, START_S, Sky, digitise, write_search, write_sigproc

SKY = Sky()
VALUES = digitise(SKY.power())


def test_files_are_grouped_by_scan_in_order_of_time(tmp_path):
    later = write_search(tmp_path / "a", SKY, primary={"STT_SMJD": 50000})
    second = write_search(tmp_path / "b", SKY, VALUES[4096:], first_row=16)
    first = write_search(tmp_path / "c", SKY, VALUES[:4096])
    assert group_scans([later, second, first]) == [[first, second], [later]]


def test_a_file_or_its_copy_counts_once(tmp_path):
    path = write_search(tmp_path / "a", SKY)
    assert group_scans([path, shutil.copy(path, tmp_path / "b"), path]) == [[path]]


def test_other_beams_bands_and_pulsars_are_other_scans(tmp_path):
    paths = [
        write_search(tmp_path / "a", SKY),
        write_search(tmp_path / "b", SKY, digitise(SKY.power(1))),
        write_search(tmp_path / "c", replace(SKY, centre_mhz=500.0), first_row=32),
        write_search(tmp_path / "d", SKY, first_row=32, primary={"SRC_NAME": "B0834+06"}),
    ]
    assert group_scans(paths) == [[path] for path in paths]


def test_a_file_that_could_continue_two_beams_is_refused(tmp_path):
    beams = [write_search(tmp_path / f"{seed}", SKY, digitise(SKY.power(seed))) for seed in (0, 1)]
    with pytest.raises(InputError, match="could continue either"):
        group_scans([*beams, write_search(tmp_path / "next", SKY, first_row=32)])


@pytest.mark.parametrize("style", ["guppi", "restarted offsets", "own start", "sigproc"])
def test_a_split_scan_folds_like_the_whole(tmp_path, fold, style):
    write = write_sigproc if style == "sigproc" else write_search
    options = {
        "guppi": {"first_row": 16},
        "restarted offsets": {"header": {"NSUBOFFS": 16}},
        "own start": {"primary": {"STT_SMJD": int(START_S) + 4, "STT_OFFS": 0.096}},
        "sigproc": {"tstart": DAY + (START_S + 4.096) / 86400},
    }[style]
    first = write(tmp_path / "b", SKY, VALUES[:4096])
    split = fold(write(tmp_path / "a", SKY, VALUES[4096:], **options), first)
    np.testing.assert_array_equal(split.cube, fold(write(tmp_path / "c", SKY, VALUES)).cube)


def test_two_scans_are_not_folded_as_one(tmp_path, fold):
    later = write_search(tmp_path / "b", SKY, primary={"STT_SMJD": 50000})
    with pytest.raises(InputError, match="not parts of one scan"):
        fold(write_search(tmp_path / "a", SKY), later)


def test_baseband_files_are_grouped_too(tmp_path):
    sky = replace(SKY, nchan=2, nsamples=4096)
    voltages = synthetic.voltages(sky)
    guppi = [synthetic.write_guppi_raw(tmp_path / f"{-n}.raw", sky, voltages, n) for n in (0, 1)]
    dada = [tmp_path / "b.dada", tmp_path / "a.dada"]
    for index, path in enumerate(dada):
        path.write_bytes(synthetic.dada_header(sky, index * voltages.size) + voltages.tobytes())
    assert sorted(group_scans(guppi[::-1] + dada[::-1])) == sorted([guppi, dada])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is not search-mode"),
        (None, "cannot be read"),
        (synthetic.dada_header(SKY).replace(b"NBIT 8", b"NBIT 0"), "impossible value"),
        (synthetic.dada_header(SKY).replace(b"NCHAN 32", b"NCHAN 9999999999"), "channels"),
        (synthetic.dada_header(SKY), "holds no data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_raw_data_is_refused(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        group_scans([tmp_path / "file"])
