"""Windows, alists, configs and numbers as people save and type them, and mangled."""

import contextlib

import h5py
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.sparse import csr_array

import otsm_torch as otsm
from otsm_torch.cli.start import split
from otsm_torch.coding.alist import read_alist, write_alist
from otsm_torch.datasets import FrameFile, export_frames
from otsm_torch.io.arrays import read_arrays
from otsm_torch.report.spectra import write_window
from otsm_torch.runs.config import Config
from otsm_torch.runs.trained import System
from otsm_torch.runs.values import parse_call, parse_numbers, read_yaml

AMPLITUDES = [0.25, 0.5, 1.0, 1.5, 1.5, 1.0, 0.5, 0.25]
COLUMN = "\n".join(map(str, AMPLITUDES)) + "\n"
ALIST = "4 2\n2 3\n1 2 1 1\n3 2\n1 0\n1 2\n1 0\n2 0\n1 2 3\n2 4 0\n"
MATRIX = [[1, 1, 1, 0], [0, 1, 0, 1]]
CONFIG = """link:
  window: Hann
  channel:
    class_path: TDL
    init_args:
      carrier_hz: 4e9
      speed_kmh: 1e-3
"""
SAVED_AS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "tabs": lambda text: text.replace("  " if ":" in text else " ", "\t").encode(),
    "title in a code page": lambda text: f"Fenêtre numéro 2\n{text}".encode("cp1252"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
}


def window_samples(path):
    return otsm.Transmitter(8, 2, otsm.SampledWindow(str(path)), normalize="peak").samples()


def config_of(path):
    config = Config(System)
    config.update(read_yaml(path), path.parent)
    return config


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("à b") / "file.txt"


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_every_kind_of_file_reads_however_it_was_saved(file, save):
    file.write_bytes(save(COLUMN))
    np.testing.assert_allclose(window_samples(file), AMPLITUDES)
    file.write_bytes(save(ALIST))
    assert read_alist(file).toarray().tolist() == MATRIX
    file.write_bytes(save(CONFIG))
    link = config_of(file).build().link
    assert (type(link.window), link.channel.carrier_hz, link.channel.speed_kmh) == (otsm.Hann, 4e9, 1e-3)


@pytest.mark.parametrize(
    "text",
    [
        *(separator.join(map(str, AMPLITUDES)) for separator in (",", ", ", ";", "\t", " ")),
        *(separator.join(map(str, AMPLITUDES)).replace(".", ",") for separator in (";", "\t", "\n")),
        "amplitude\n" + "".join(f'"{each:.3E}",\n' for each in AMPLITUDES),
        f"{AMPLITUDES}",
        f'My window\n""\n{COLUMN}',
        *(
            head + "".join(f"{n},{each}\n" for n, each in enumerate(AMPLITUDES))
            for head in (",0\n", ",g\n", "n,g\n", "")
        ),
        '"","x"\n' + "".join(f'"{n}",{each}\n' for n, each in enumerate(AMPLITUDES, 1)),
        "0,1,2,3,4,5,6,7\n" + ",".join(map(str, AMPLITUDES)),
        ",0,1,2,3,4,5,6,7\n0," + ",".join(map(str, AMPLITUDES)),
        f"# name: M\n# type: scalar\n8\n\n# name: w\n# type: matrix\n# rows: 8\n# columns: 1\n{COLUMN}",
        "t;amplitude\n" + "".join(f"{index - 3.5};{each}\n" for index, each in enumerate(AMPLITUDES)).replace(".", ","),
    ],
)
def test_layouts_of_a_window(file, text):
    file.write_text(text)
    np.testing.assert_allclose(window_samples(file), AMPLITUDES)


@pytest.mark.parametrize("shape", [(8,), (1, 8), (8, 1)])
def test_binary_windows(tmp_path, shape):
    np.save(tmp_path / "w.npy", np.reshape(AMPLITUDES, shape))
    savemat(tmp_path / "w.MAT", {"g": np.reshape(AMPLITUDES, shape), "M": 8, "note": "mine"}, appendmat=False)
    np.testing.assert_allclose([window_samples(tmp_path / name) for name in ("w.npy", "w.MAT")], [AMPLITUDES] * 2)


def test_pandas_header_is_told_from_a_first_zero(file):
    for values in (np.hamming(8), np.hanning(8)):
        file.write_text("0\n" + "\n".join(map(repr, values.tolist())))
        np.testing.assert_allclose(window_samples(file), values, atol=1e-12)
    for values in (np.hanning(8), np.hanning(9)[:8]):  # As MATLAB writes them.
        file.write_text("\n".join(f"{each:.12g}" for each in values))
        np.testing.assert_allclose(window_samples(file), values, atol=1e-9)


def test_matlab_7_3_and_text_with_the_same_ending(tmp_path):
    grid = np.arange(6).reshape(2, 3) * (1 + 2j)
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["h"] = np.rec.fromarrays([grid.real.T, grid.imag.T], names="real,imag")
        file["note"] = [104, 105]
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    cells = "\n".join(f"({each.real},{each.imag})" for each in grid.ravel("F"))
    (tmp_path / "octave.mat").write_text(f"# name: h\n# type: complex matrix\n# ndims: 2\n 2 3\n{cells}\n")
    for name in ("new.mat", "octave.mat"):
        (found,) = read_arrays(tmp_path / name, "file", 100).values()
        np.testing.assert_array_equal(found, grid)
    (tmp_path / "ascii.mat").write_text(COLUMN)
    np.testing.assert_allclose(window_samples(tmp_path / "ascii.mat"), AMPLITUDES)


def test_an_alist_with_more_checks_than_bits(file):
    hamming = np.array([[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]])
    write_alist(file, csr_array(np.vstack([hamming, hamming ^ np.roll(hamming, 1, 0), hamming])))
    with pytest.warns(otsm.SettingWarning, match=r"\(7, 4\).*\(9, 6\).*alist_order"):
        assert otsm.LDPC(alist=str(file)).k == 4
    assert otsm.LDPC(alist=str(file), alist_order="checks_first").n == 9


@pytest.mark.parametrize("name", ["window.csv", "window.mat", "window.npz"])
def test_our_own_window_files_come_back_with_their_overlap(tmp_path, name):
    link = otsm.Link(window=otsm.Overlapped(10, 2))
    write_window(tmp_path, link)
    again = otsm.Link(window=otsm.SampledWindow(str(tmp_path / name)))
    torch.testing.assert_close(again.transmitter.samples(), link.transmitter.samples(), atol=1e-6, rtol=0)
    assert otsm.oobe_db(again) == pytest.approx(float(otsm.oobe_db(link)), abs=0.01)
    with pytest.raises(otsm.SettingError, match="lasts 26 samples"):
        again.replace(delay_bins=8)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("0.5\n0.7x\n0.5", "line 2"),
        ("0.5x\n0.7\n0.5", "line 1"),
        ("0.5\nnan\n0.5", "NaN"),
        ("0.5 1 2\n0.7 1 2", r"shape \(2, 3\)"),
        ("g\nn/a\n0.7\n0.5", "line 2.*no value"),
        ("0.5\n#DIV/0!\n0.5", "line 2.*no value"),
        ("0.5,,0.7,0.5", "no value"),
        ("g\nabout 0.5\n0.7\n0.5", "line 2"),
        ("t,amplitude\n-1,\n0,\n1,", "no amplitudes"),
        ("0,5", "one value or two"),
        ("0,1\n1,4\n2,4\n3,1", "index column"),
        ("0.5\n0,7\n0.5", "line 2"),
        ("0\n0.3\n0.9\n0.8\n0.1", "value or pandas' header"),
        ('g\n""\n0.7\n0.7\n0.5', "line 2.*no value"),
        ("0 0 0", "zero"),
        ("", "no line"),
    ],
)
def test_a_bad_or_ambiguous_window_says_why(file, text, reason):
    file.write_text(text)
    with pytest.raises(otsm.SettingError, match=reason):
        otsm.Link(window=otsm.SampledWindow(str(file)))


@pytest.mark.parametrize(
    "text",
    [
        "2 4\n3 2\n3 2\n1 2 1 1\n1 2 3\n2 4\n1\n1 2\n1 0\n2\n",
        "# sizes\n4 2\n2 3 # most\n1 2\n1 1\n3 2\n1\n2 1\n1\n2\n3 1 2\n4 2",
        ALIST.replace(" ", ";"),
    ],
    ids=["checks first", "comments and wrapping", "semicolons"],
)
def test_layouts_of_an_alist(file, text):
    file.write_text(text)
    assert read_alist(file).toarray().tolist() == MATRIX


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("2 4 0\n", "", "line 9: the file ends"),
        ("2 4 0", "2 3 0", "line 8: only one of bit 4 and check 2"),
        ("2 4 0", "2 9 0", "line 10: the index 9"),
        ("1 2\n1 0", "1 1\n1 0", "line 6: bit 2 has weight 2"),
        ("4 2\n2 3", "4 2 16\n2 3", "non-binary"),
        ("3 2\n1 0", "3 2\n1 7", "non-binary"),
        ("1 2 1 1", "1 2 x 1", "line 3: 'x'"),
        ("4 2\n2 3", "4000000000 2\n2 3", "line 1: .*limit"),
        ("2 4 0\n", "2 4 0\n7\n", "line 11: .*after the last"),
    ],
)
def test_a_bad_alist_names_its_line(file, old, new, reason):
    file.write_text(ALIST.replace(old, new))
    with pytest.raises(otsm.SettingError, match=reason):
        read_alist(file)


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("10", [10]),
        ("[0,5,10]", [0, 5, 10]),
        ("0 5 1e1", [0, 5, 10]),
        ("10:5:22", [10, 15, 20]),
        ("-1:1", [-1, 0, 1]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("[6:-3:0, 20]", [6, 3, 0, 20]),
        ("0,5; 1,5", [0.5, 1.5]),
    ],
)
def test_lists_of_snrs(file, text, numbers):
    file.write_text(f"snr_db: {text}")
    assert parse_numbers("snr_db", text) == parse_numbers("snr_db", read_yaml(file)["snr_db"]) == numbers


@pytest.mark.parametrize(
    ("text", "reason"), [("12,5", "one number or two"), ("0:0:5", "start:step"), ("0:1e-9:5", "10000"), ("[]", "none")]
)
def test_bad_lists_of_snrs(text, reason):
    with pytest.raises(otsm.SettingError, match=reason):
        parse_numbers("snr_db", text)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("link:\n  noise: white\n  Noise: physical", "line 3: Noise is given twice"),
        ("link:\n  phase_noise_deg2: 0,3", "such as 0.3"),
        ("link:\n  noise: white\n modulation: bpsk", "line 3 is not valid YAML"),
        ("link: &a [*a]", "deeply nested"),
        ("- link", "key: value"),
        ("", "no settings"),
    ],
)
def test_bad_configs(file, text, reason):
    file.write_text(text)
    with pytest.raises(otsm.SettingError, match=reason):
        config_of(file).build()


def mangled(data):
    """The bytes with a few spans replaced by fragments that parsers care about, or by anything."""
    fragments = st.sampled_from([*b"\n|,|;|:| |-|0|9|.|e9|1e999|[|{|(|'|&a|*a|#|\0|null|\xff".split(b"|"), b""])
    edits = st.tuples(st.integers(0, len(data)), st.integers(0, 6), fragments | st.binary(max_size=4))

    def apply(changes, data=data):
        for start, length, new in changes:
            data = data[:start] + new + data[start + length :]
        return data

    return st.lists(edits, min_size=1, max_size=4).map(apply)


@settings(max_examples=200)
@pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
@given(mangled(COLUMN.encode()), mangled(ALIST.encode()), mangled(CONFIG.encode()))
def test_mangled_files_give_a_result_or_our_error(file, window, alist, config):
    with contextlib.suppress(otsm.SettingError):
        file.write_bytes(window)
        assert otsm.Link(window=otsm.SampledWindow(str(file))).transmitter.samples().isfinite().all()
    with contextlib.suppress(otsm.SettingError):
        file.write_bytes(alist)
        assert read_alist(file).max() == 1
    with contextlib.suppress(otsm.SettingError):
        file.write_bytes(config)
        assert config_of(file).build().link.bits_per_frame > 0


@settings(max_examples=200)
@pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
@given(
    mangled(b"[0:5:30, 2.5]"),
    mangled(b"Kaiser(beta=4)"),
    mangled(b"--link.channel FixedPaths --link.channel.delays [0,2] --link.channel.dopplers 1 2"),
)
def test_mangled_flags_give_a_result_or_our_error(file, numbers, call, line):
    with contextlib.suppress(otsm.SettingError):
        assert np.isfinite(parse_numbers("snr_db", numbers.decode("latin-1"))).all()
    with contextlib.suppress(otsm.SettingError):
        assert "(" not in parse_call("window", call.decode("latin-1"))[0]
    with contextlib.suppress(otsm.SettingError):
        config = Config(System)
        config.update(split(line.decode("latin-1").split())[0], file.parent)
        assert config.build().link.bits_per_frame == 512


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@given(st.data())
def test_mangled_binary_files_give_a_result_or_our_error(file, suffix, data):
    path, link = file.with_suffix(suffix), otsm.Link(2, 1, channel=otsm.AWGN())
    export_frames(path, link, 2, 10, None, 0)
    path.write_bytes(data.draw(mangled(path.read_bytes())))
    with contextlib.suppress(otsm.SettingError):
        assert link(FrameFile(path, link).draws).bits.shape == (2, 4)
    with pytest.raises(otsm.SettingError):
        otsm.SampledWindow(str(path))
