"""Recordings' formats, and the commands that read and write them."""

import json
import os
import re
import struct
import tarfile
import tempfile
import threading
import wave
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv
from radios import FLAGS, RATE_HZ, heard, random_bytes, usual_modem
from scipy.io import wavfile
from sigmf import sigmffile, validate
from sigmf.convert.wav import wav_to_sigmf

import otsm_torch as otsm
from otsm_torch.modem.diagnosis import oddities, survey
from otsm_torch.modem.recordings import Destination, open_recording
from otsm_torch.modem.sigmf_files import annotated
from otsm_torch.report import page

SAMPLES = np.array([1, -1j, 0.5 + 0.25j, -0.125], np.complex64)


def written(path, format=None):
    destination = Destination.of(path, format)
    destination.write([SAMPLES[:1], SAMPLES[1:]], 4, 1e6, "A test", on_written=lambda piece: None)
    return destination.path


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than receiving."""
    monkeypatch.setattr(page.Page, "figures", lambda self, figures: None)


@pytest.mark.parametrize(
    ("suffix", "dtype", "first_two"),
    [
        ("cf32", "<f4", [1, 0, 0, -1]),
        ("sc16", "<i2", [32767, 0, 0, -32767]),
        ("cs8", "i1", [127, 0, 0, -127]),
        ("cu8", "u1", [255, 128, 128, 0]),
    ],
)
def test_raw_files_are_as_the_radios_write_them(tmp_path, suffix, dtype, first_two):
    path = written(tmp_path / f"a.{suffix}")
    assert np.fromfile(path, dtype)[:4].tolist() == first_two
    assert open_recording(path)[1:9] == pytest.approx(SAMPLES[1:], abs=0.006)


@pytest.mark.parametrize("format", [None, "ci16"])
def test_the_sigmf_package_reads_and_accepts_ours(tmp_path, format):
    written(tmp_path / "a.sigmf-meta", format)
    validate.main([str(tmp_path / "a.sigmf-meta")])
    theirs = sigmffile.fromfile(tmp_path / "a.sigmf-meta")
    ours = open_recording(tmp_path / "a.sigmf-data")
    assert theirs.read_samples() == pytest.approx(SAMPLES, abs=1e-4) and ours[:] == pytest.approx(SAMPLES, abs=1e-4)
    assert ours.sample_rate_hz == 1e6


def test_wav_files_agree_with_scipy(tmp_path):
    rate_hz, parts = wavfile.read(written(tmp_path / "ours.wav"))
    assert rate_hz == 1e6 and (parts @ [1, 1j] == SAMPLES).all()
    path = tmp_path / "theirs.WAV"
    wavfile.write(path, 48000, (32767 * parts).astype(np.int16))
    assert open_recording(path)[:] == pytest.approx(SAMPLES, abs=1e-4) and open_recording(path).sample_rate_hz == 48000

    whole = path.read_bytes()
    path.write_bytes(whole[:-5])
    assert len(open_recording(path)) == 2 and "cut short" in open_recording(path).notes[0]
    path.write_bytes(whole[:40] + struct.pack("<I", 0) + whole[44:])
    assert len(open_recording(path)) == 4
    path.write_bytes(whole[:30])
    with pytest.raises(otsm.SettingError, match="cut or damaged"):
        open_recording(path)
    wavfile.write(path, 48000, parts[:, 0])
    with pytest.raises(otsm.SettingError, match="need 2"):
        open_recording(path)


@pytest.mark.parametrize(("format", "width"), [("ci16", 2), ("cu8", 1)])
def test_a_raw_format_gives_the_datatype_of_a_wav_file(tmp_path, format, width):
    path = written(tmp_path / "a.wav", format)
    with wave.open(str(path)) as file:
        assert file.getparams()[:4] == (2, width, 1e6, 4)
        assert file.readframes(4) == written(tmp_path / f"a.{format}").read_bytes()
    assert open_recording(path, format)[:] == pytest.approx(SAMPLES, abs=0.006)
    assert open_recording(path.rename(tmp_path / "misnamed.cf32"))[:] == pytest.approx(SAMPLES, abs=0.006)
    with pytest.raises(otsm.SettingError, match="--format"):
        written(path, "ci8")


def chunk(name, body, stated=None):
    return name + struct.pack("<I", len(body) if stated is None else stated) + body


FORMAT_CHUNK = chunk(b"fmt ", struct.pack("<HHIIHH", 3, 2, 10**6, 8 * 10**6, 8, 32))
TAGS = chunk(b"LIST", b"INFO" + chunk(b"ISFT", b"SDR\0"))


@pytest.mark.parametrize(
    ("kind", "long_size", "stated", "tail", "note"),
    [
        (b"RIFF", None, 32, TAGS, None),
        (b"RIFF", None, 8, b"", "read to its end"),
        (b"RIFF", None, 2**32 - 1, b"", None),
        (b"RF64", 32, 2**32 - 1, TAGS, None),
        (b"BW64", 32, 2**32 - 1, TAGS, None),
        (b"RF64", 0, 2**32 - 1, b"", None),
        (b"RF64", 2**33, 2**32 - 1, b"", "cut short"),
    ],
)
def test_a_wav_file_gives_all_its_samples_and_nothing_else(tmp_path, kind, long_size, stated, tail, note):
    sizes = b"" if long_size is None else chunk(b"ds64", struct.pack("<QQQI", 0, long_size, 0, 0))
    body = b"WAVE" + sizes + FORMAT_CHUNK + chunk(b"data", SAMPLES.tobytes(), stated) + tail
    (tmp_path / "a.wav").write_bytes(chunk(kind, body))
    file = open_recording(tmp_path / "a.wav")
    assert file[:].tolist() == SAMPLES.tolist()
    assert note in file.notes[0] if note else not file.notes


@pytest.mark.skipif(os.name == "nt", reason="needs sparse files")
def test_a_wav_file_goes_on_past_4_gib(tmp_path):
    with (tmp_path / "a.wav").open("wb") as file:
        file.write(chunk(b"RIFF", b"WAVE" + FORMAT_CHUNK + chunk(b"data", b"", stated=32)))
        file.seek(2**32, os.SEEK_CUR)
        file.write(SAMPLES.tobytes() + TAGS)
    file = open_recording(tmp_path / "a.wav")
    assert len(file) == 2**29 + 4 and file[-4:].tolist() == SAMPLES.tolist() and not file.notes
    file.path.unlink()


def gnu_radio_header(size, extras=b"\6"):
    fields = {
        b"bytes": struct.pack(">BQ", 11, size),
        b"strt": struct.pack(">BQ", 11, 149 + len(extras)),
        b"cplx": b"\0",
        b"type": struct.pack(">Bi", 3, 5),
        b"size": struct.pack(">Bi", 3, 8),
        b"rx_time": struct.pack(">BIBQBd", 12, 2, 11, 0, 4, 0),
        b"rx_rate": struct.pack(">Bd", 4, 2e6),
        b"version": struct.pack(">Bi", 3, 0),
    }
    entries = [b"\x09\x07\x02" + struct.pack(">H", len(key)) + key + value for key, value in fields.items()]
    return b"".join(entries) + b"\6" + extras


@pytest.mark.parametrize("last_size", [8, 0])
def test_gnu_radios_headers_are_passed_over_wherever_they_lie(tmp_path, last_size):
    first = gnu_radio_header(24) + SAMPLES[:3].tobytes()
    last = gnu_radio_header(last_size, extras=bytes(22)) + SAMPLES[3:].tobytes()
    (tmp_path / "a.dat").write_bytes(first + gnu_radio_header(0) + last)
    file = open_recording(tmp_path / "a.dat")
    assert file.sample_rate_hz == 2e6 and not file.notes
    for start in range(5):
        for stop in range(5):
            assert file[start:stop].tolist() == SAMPLES[start:stop].tolist()
    file.path.write_bytes(first + bytes(200))
    assert "damaged" in open_recording(file.path).notes[0]


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_the_sigmf_packages_archives_are_read_and_leave_nothing_behind(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"packed{suffix}"
    sigmffile.fromfile(written(tmp_path / "a.sigmf-data")).archive(path)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    file = open_recording(path).read_as("cf32")
    assert file[:].tolist() == SAMPLES.tolist() and file.sample_rate_hz == 1e6
    del file
    assert not list((tmp_path / "scratch").iterdir())
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(otsm.SettingError, match="cannot be unpacked"):
        open_recording(path)


def test_an_archive_of_several_recordings_is_refused(tmp_path):
    written(tmp_path / "a.sigmf-data")
    with tarfile.open(tmp_path / "two.sigmf", "w") as archive:
        for folder in ("monday", "tuesday"):
            for name in ("a.sigmf-meta", "a.sigmf-data"):
                archive.add(tmp_path / name, f"{folder}/{name}")
    with pytest.raises(otsm.SettingError, match="2 recordings"):
        open_recording(tmp_path / "two.sigmf")


@pytest.mark.parametrize("in_place", [False, True])
def test_a_wav_file_that_the_sigmf_package_converted_is_read(tmp_path, in_place):
    wav_to_sigmf(written(tmp_path / "a.wav", "ci16"), tmp_path / "b", create_ncd=in_place)
    assert open_recording(tmp_path / "b.sigmf-meta")[:] == pytest.approx(SAMPLES, abs=1e-4)


def test_a_mark_lies_about_the_frequency_of_its_own_capture():
    captures = [{"core:sample_start": 0}, {"core:sample_start": 100, "core:frequency": 1e9}]
    metadata = {"global": {"core:datatype": "cf32_le"}, "captures": captures}
    frame = {"number": 0, "crc_ok": 1, "snr_db": 9, "frequency_offset_hz": 30}
    text = annotated(metadata, [frame | {"start": 0}, frame | {"start": 100}], 100, 200, bandwidth_hz=1000)
    edges = [(mark["core:freq_lower_edge"], mark["core:freq_upper_edge"]) for mark in json.loads(text)["annotations"]]
    assert edges == [(-470, 530), (1e9 - 470, 1e9 + 530)]


def converted(deviation):
    """Gaussian values behind a converter of 8 bits."""
    return np.rint(np.random.default_rng(0).normal(0, deviation, 20_000)).clip(-128, 127)


@pytest.mark.parametrize("deviation", [1, 10, 40])
@pytest.mark.parametrize(("named", "true", "dtype", "zero"), [("cu8", "ci8", "i1", 0), ("ci8", "cu8", "u1", 128)])
def test_bytes_of_the_other_sign_are_read_as_what_they_are(tmp_path, deviation, named, true, dtype, zero):
    values = converted(deviation)
    (values + zero).astype(dtype).tofile(tmp_path / f"a.{named}")
    file = open_recording(tmp_path / f"a.{named}")
    assert file[:].view(np.float32) == pytest.approx(values / 127, abs=0.01) and true in file.notes[0]
    insisted = open_recording(file.path, named)
    assert insisted.encoding != file.encoding and f"--format {true}" in insisted.notes[0]


@pytest.mark.parametrize("as_floats", [False, True])
@pytest.mark.parametrize(("deviation", "word"), [(0.4, "faint"), (30, None), (90, "clipped"), (2000, "clipped")])
def test_faint_and_clipped_recordings_are_told_apart(tmp_path, deviation, word, as_floats):
    (converted(deviation) + 128).astype("u1").tofile(tmp_path / "a.cu8")
    file = open_recording(tmp_path / "a.cu8")
    notes = oddities(survey(file[:] if as_floats else file), len(file))
    assert not file.notes and [note.split()[3] for note in notes] == ([f"{word}:"] if word else [])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("reader", [open_recording, otsm.RecordedChannel, otsm.MeasuredAmplifier, otsm.plot])
def test_a_pipe_is_refused_as_a_pipe(tmp_path, reader):
    os.mkfifo(tmp_path / "air")
    with pytest.raises(otsm.SettingError, match="is a pipe"):
        reader(str(tmp_path / "air"))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"core:datatype": "rf32_le"}, "not complex"),
        ({"core:datatype": 7}, "not SigMF"),
        ({"core:sample_rate": "fast"}, "core:sample_rate"),
        ({"core:num_channels": 2}, "several channels"),
        ({"core:num_channels": "1"}, "whole number"),
        ({"core:dataset": "../a.sigmf-data"}, "without a folder"),
        ({"core:trailing_bytes": 10**12}, "core:trailing_bytes"),
    ],
)
def test_bad_metadata_is_refused_by_name(tmp_path, fields, words):
    path = written(tmp_path / "a.sigmf-data").with_suffix(".sigmf-meta")
    metadata = json.loads(path.read_text())
    path.write_text(json.dumps(metadata | {"global": metadata["global"] | fields}))
    with pytest.raises(otsm.SettingError, match=words):
        open_recording(path)


def test_a_file_is_read_in_pieces(tmp_path, monkeypatch):
    modem = usual_modem()
    path = tmp_path / "long.cf32"
    np.concatenate([np.zeros(2**20, np.complex64), modem.send(b"at the end")]).tofile(path)
    counts = []
    read = np.fromfile
    monkeypatch.setattr(np, "fromfile", lambda *what, offset: counts.append(what[2]) or read(*what, offset=offset))
    assert modem.receive(path, RATE_HZ).payload == b"at the end" and max(counts) <= 2 * 2**18


@pytest.mark.renders
def test_the_commands_from_a_file_to_a_report(otsm_command):
    data = random_bytes(100)
    Path("a <b>.bin").write_bytes(data)
    otsm_command("send", "a <b>.bin", *f"{FLAGS} --out <i>.sigmf-data --sample_rate_hz 1e6 --repeat 2".split())
    assert "whole message of 100 bytes" in otsm_command(f"receive <i>.sigmf-meta {FLAGS} --out heard")
    assert Path("heard/payload.bin").read_bytes() == data
    rows = read_csv("heard/frames.csv")
    assert list(rows[0])[:5] == ["number", "start", "frequency_offset_hz", "snr_db", "crc_ok"]
    assert [(row["number"], row["crc_ok"]) for row in rows] == [(str(number % 6), "1") for number in range(12)]

    validate.main(["heard/frames.sigmf-meta"])
    marks = json.loads(Path("heard/frames.sigmf-meta").read_text())["annotations"]
    assert [mark["core:sample_start"] for mark in marks] == [int(row["start"]) for row in rows]
    report = Path("heard/report.html").read_text(encoding="utf-8")
    assert report.count("<img") == 6 and "<i>" not in report
    assert otsm.Link(channel=otsm.RecordedChannel("heard/channel.npz")).channel.power_db == pytest.approx(0, abs=6)


def test_a_partial_message_exits_with_3_and_leaves_no_stale_payload(otsm_command, no_figures):
    modem = usual_modem()
    data = random_bytes(100)
    recording = heard(modem.send(data))
    recording.tofile("a.cf32")
    receive = f"receive a.cf32 {FLAGS} --sample_rate_hz {RATE_HZ} --out heard"
    otsm_command(receive)
    Path("a.cf32").write_bytes(recording[: 3 * 4 * modem.link.samples_per_frame].tobytes() + b"cut")
    printed = otsm_command(receive, code=3)
    assert "53 to 99" in printed and "cut short" in printed
    assert Path("heard/payload.partial.bin").read_bytes() == data[:53] + bytes(47)
    assert not Path("heard/payload.bin").exists() and read_csv("heard/missing.csv") == [{"start": "53", "stop": "100"}]


def oobe_db_of(samples, centre=0.0):
    """From one long FFT, at four samples a symbol."""
    density = np.abs(np.fft.fft(samples, 4 * len(samples))) ** 2
    frequency = np.fft.fftfreq(len(density), 1 / 4)
    return 10 * np.log10(density[np.abs(frequency - centre) > 0.625].sum() / density.sum())


def test_send_prints_the_oobe_of_the_rounded_samples(otsm_command):
    Path("a.bin").write_bytes(random_bytes(2000))
    levels_db = []
    for name, dtype in {"a.cf32": "<f4", "a.ci8": "i1"}.items():
        printed = otsm_command(f"send a.bin {FLAGS} --out {name} --link.window RootRaisedCosine(16,0.2)")
        (stated,) = re.findall(r"(-[\d.]+) dB", printed)
        levels_db.append(oobe_db_of(np.fromfile(name, dtype).astype(float).view(complex)))
        assert float(stated) == pytest.approx(levels_db[-1], abs=0.2)
    assert levels_db[1] > levels_db[0] + 3
    narrow = "--link.window RootRaisedCosine(16,0.2) --sample_rate_hz 299e3"
    assert "holds nothing" in otsm_command(f"send a.bin {FLAGS} --out a.cf32 {narrow}")


def test_send_states_a_windows_band_about_its_centre_and_about_the_carrier(otsm_command):
    Path("a.bin").write_bytes(random_bytes(2000))
    printed = otsm_command(f"send a.bin {FLAGS} --out a.cf32 --link.window Blackman")
    samples = np.fromfile("a.cf32", np.complex64).astype(complex)
    expected = [oobe_db_of(samples, centre=-1 / 32), oobe_db_of(samples)]
    assert [float(stated) for stated in re.findall(r"(-[\d.]+) dB", printed)] == pytest.approx(expected, abs=0.2)
    assert "7500 Hz, below the carrier" in printed and expected[1] > expected[0] + 3


@pytest.mark.parametrize(
    ("file", "out"),
    [("a.sigmf-data", "a.sigmf-meta"), ("a.sigmf-meta", "a.sigmf-data"), ("a.sigmf-data", "a --format sigmf")],
)
def test_send_keeps_its_input_under_any_name_of_the_pair(otsm_command, file, out):
    Path(file).write_bytes(b"My only copy")
    assert "is an input" in otsm_command(f"send {file} {FLAGS} --out {out}", code=2)
    assert [path.read_bytes() for path in Path().iterdir()] == [b"My only copy"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes and links")
def test_send_writes_through_a_link_and_into_a_pipe(otsm_command):
    Path("a.bin").write_bytes(b"Hello")
    Path("link.wav").symlink_to("true.wav")
    os.mkfifo("pipe.wav")
    piped = []
    reader = threading.Thread(target=lambda: piped.append(Path("pipe.wav").read_bytes()), daemon=True)
    reader.start()
    for name in ("link.wav", "pipe.wav"):
        otsm_command(f"send a.bin {FLAGS} --out {name}")
    assert Path("link.wav").is_symlink() and Path("pipe.wav").is_fifo()
    reader.join()
    assert piped == [Path("true.wav").read_bytes()]


def test_a_wrong_format_is_named(otsm_command, no_figures):
    (32767 * usual_modem().send(bytes(50)).view(np.float32)).astype("<i2").tofile("a.cf32")
    assert "--format ci16" in otsm_command(f"receive a.cf32 {FLAGS} --sample_rate_hz {RATE_HZ} --out heard", code=3)
    assert not read_csv("heard/frames.csv") and not Path("heard/payload.partial.bin").read_bytes()


def test_the_commands_refuse_bad_input(otsm_command):
    Path("a.cf32").write_bytes(bytes(80))
    for line, words in {
        "send": "needs a file",
        "send a.cf32 --out a.cf32": "--out",
        "send a.cf32 --out b.dat": "--format",
        "send a.cf32 --out b.cf32 --sample_rate_hz 48e3": "spacing_hz 750",
        "receive a.cf32": "--sample_rate_hz",
        "receive b.cf32": "no file",
    }.items():
        assert words in otsm_command(f"{line} {FLAGS}", code=2)
    assert "pilots" in otsm_command("send a.cf32 --run default --out b.cf32", code=2)
    Path("payload.bin").write_bytes(b"mine")
    assert "payload.bin" in otsm_command(f"receive a.cf32 {FLAGS} --sample_rate_hz 1e6 --out .", code=2)
    assert sorted(path.name for path in Path().iterdir()) == ["a.cf32", "payload.bin"]
