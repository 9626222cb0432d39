"""Users' tables: columns are found by name and unit, and what is unclear is refused."""

import contextlib
import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_user_files import mangled

import otsm_torch as otsm
from otsm_torch.hardware.amplifier_file import read_amplifier
from otsm_torch.pulses.mask import Mask
from otsm_torch.pulses.sampled import read_window
from otsm_torch.report.sources import sources_of
from otsm_torch.report.user_curves import UserCurves


def saved(folder, heading, rows):
    (folder / "table.csv").write_text(f"{heading}\n{rows}\n", encoding="utf-8")
    return str(folder / "table.csv")


@pytest.mark.parametrize(
    ("heading", "edge"),
    [
        ("Offset (MHz),Level (dB)\n-,-", 0.5),
        ("Offset,Level\nMHz,dB", 0.5),
        ("Offset,Level\n[MHz],[dBr]", 0.5),
        ("# Offset (MHz),Level (dB)", 0.5),
        ("% Offset (MHz) Level (dB)", 0.5),
        ("Offset (MHz),Level (dB)\n# measured twice", 0.5),
        ("A channel of 10 MHz\nOffset (bandwidths),Level (dB)", 0.6),
        ("Offset,Level", 0.6),
    ],
)
def test_a_masks_unit_is_found(tmp_path, heading, edge):
    assert Mask(saved(tmp_path, heading, "0.6,0\n0.9,-25\n1.5,-40")).offsets[0] == pytest.approx(edge)


@pytest.mark.parametrize("heading", ["Offsets are in MHz\nOffset,Level", "# All offsets are in MHz"])
def test_a_mask_that_names_hertz_elsewhere_is_refused(tmp_path, heading):
    with pytest.raises(otsm.SettingError, match="speaks of hertz"):
        Mask(saved(tmp_path, heading, "4.5,0\n6,-25\n10,-40"))


@pytest.mark.parametrize("heading", ["Pin,Gain\ndBm,dB", "Pin (dBm),Gain (dB)\n-,-", "# Pin (dBm), Gain (dB)"])
def test_an_amplifiers_names_and_units_both_count(tmp_path, heading):
    curve, _ = read_amplifier(saved(tmp_path, heading, "-30,30\n-20,30.5\n-10,29"), None)
    assert np.allclose(curve.gain_db, [30, 30.5, 29])


MASK = {"Offset (kHz)": [900.5, 1100, 2000, 3000], "Level (dBr)": [0, -20.5, -28, -40]}
AMPLIFIER = {"Pin (dBm)": [-30, -20, -10, -5], "Pout (dBm)": [0, 10, 19.5, 23], "Phase (deg)": [0, 0.2, 1.5, 4]}
CURVE = {"Eb/N0 (dB)": [0, 2.5, 5, 7.5], "BER": [0.1, 0.02, 1e-3, 2e-6]}
WINDOW = {"t": [-1.5, -0.5, 0.5, 1.5], "amplitude": [0.25, 1, 1.5, 0.5]}
FURTHER = {
    "Note": ["ok", "", "run #2, again", "50% duty"],
    "Date": ["2024-03-01 10:00"] * 4,
    "PAE (%)": [1, 5.5, "n/a", 40],
    "Input return loss (dB)": [-12, -12.5, -11, -9],
    "Temperature (°C)": [25, 25.5, 25, 25.5],
}


def contents(columns, path):
    """What the reader of such columns finds, in their own units."""
    if columns is MASK:
        mask = Mask(path)
        return [mask.offsets * mask.bandwidth_hz / 1e3, mask.levels_db]
    if columns is AMPLIFIER:
        curve, _ = read_amplifier(path, None)
        return [curve.input_db, curve.output_db, np.degrees(curve.phase)]
    if columns is WINDOW:
        window = read_window(path)
        return [np.arange(4) - (window.duration - 1) / 2, window.amplitudes]
    (curve,), _ = UserCurves(Path(path)).curves("ebn0_db", "ber", y_was_given=False)
    return [[mark.x for mark in curve.marks], [mark.y for mark in curve.marks]]


@settings(max_examples=60)
@given(
    wanted=st.sampled_from([MASK, AMPLIFIER, CURVE, WINDOW]),
    further=st.sets(st.sampled_from(list(FURTHER))),
    delimiter=st.sampled_from(",;\t"),
    decimal_commas=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "Bench 3\n\n", "Exported,2024-03-01\nOperator,lab\n", "# 2 sweeps; 1 kept\n"]),
    ending=st.sampled_from(["", "\n\n", "End of data\n"]),
    backwards=st.booleans(),
    random=st.randoms(),
)
def test_any_order_and_any_further_columns_give_the_clean_result(
    tmp_path, wanted, further, delimiter, decimal_commas, quoting, title, ending, backwards, random
):
    columns = list((wanted | {name: FURTHER[name] for name in sorted(further)}).items())
    random.shuffle(columns)
    rows = [[str(values[row]) for _, values in columns] for row in range(4)]
    rows = [[cell.replace(".", ",") if decimal_commas else cell for cell in row] for row in rows]
    with (tmp_path / "table.csv").open("w", encoding="utf-8", newline="") as file:
        file.write(title)
        writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
        writer.writerows([[name for name, _ in columns], *(rows[::-1] if backwards else rows)])
        file.write(ending)
    np.testing.assert_allclose(contents(wanted, str(tmp_path / "table.csv")), list(wanted.values()))


@pytest.mark.parametrize(
    "text",
    [
        "Offset (MHz)\tLevel (dB)\n4.5\t\t0\n6\t\t-25\n10\t-40",
        "Offset (MHz)  Level (dB)  Region\n4.5 0 top\n6 -25 skirt\n10 -40 floor",
        "| Offset (MHz) | Level (dB) |\n|---|---|\n| 4.5 | 0 |\n| 6 | -25 |\n| 10 | -40 |",
        "Offset (MHz),4.5,6,10\nLevel (dB),0,-25,-40",
        "dB,MHz\n0,4.5\n-25,6\n-40,10",
        'Offset (Hz),Attenuation (dB)\n"4,500,000",0\n"6,000,000",25\n"10,000,000",40',
        ",offset_mhz,level_db\n0,4.5,0\n1,6,-25\n2,10,-40",
        '"Offset (MHz)" "Level (dB)"\n"1" 4.5 0\n"2" 6 -25\n"3" 10 -40',
        "Frequency (GHz),Level (dBr)\n5.89,-40\n5.894,-25\n5.8955,0\n5.9045,0\n5.906,-25\n5.91,-40",
        "Frequency (MHz),Level (dBr)\n-10,-40\n-6,-25\n-4.5,0\n4.5,0\n6,-25\n10,-40",
        "Figure 2\n\t0.5\t\t0\n\t0.66666667 -25\n\t1.11111111\t-40",
        "0.500,\t0\n0.66666667,\t-25\n1.11111111,\t-40",
        "Spectral mask\n0.5,0\n0.66666667,-25\n1.11111111,-40",
        "Our mask, drawn by eye, first draft\n0.5,0\n0.66666667,-25\n1.11111111,-40",
        "[0.5 0;\n0.66666667\t-25; % skirt\n1.11111111, -40]",
    ],
)
def test_layouts_of_a_mask(tmp_path, text):
    mask = Mask(saved(tmp_path, text, ""))
    np.testing.assert_allclose([mask.offsets, mask.levels_db], [np.array([4.5, 6, 10]) / 9, [0, -25, -40]])


@pytest.mark.parametrize(("heading", "sign"), [("Level (dB)", 1), ("Attenuation (dB)", -1)])
def test_ripple_belongs_to_the_flat_top(tmp_path, heading, sign):
    mask = Mask(saved(tmp_path, f"Offset (kHz),{heading}", f"100,{0.5 * sign}\n200,{-30 * sign}"))
    assert mask.bandwidth_hz == 200e3
    assert mask.at(np.array([0.4, 0.75])).tolist() == [np.inf, pytest.approx(-14.75)]


@pytest.mark.parametrize(
    ("heading", "limit"),
    [
        ("Transmit power: 23 dBm\nOffset (MHz),Limit (dBm/MHz)", -13),
        ("# transmit power = -7 dBm\nOffset (MHz),Limit (dBm/100 kHz)", -53),
        ("Offset (MHz),Limit (dBc/Hz)", -96),
    ],
)
def test_a_limit_on_the_density_counts_from_the_signals(tmp_path, heading, limit):
    """23 dBm over 10 MHz is 13 dBm/MHz, so -13 dBm/MHz is 26 dB under it."""
    path = saved(tmp_path, heading, f"6,{limit}\n15,{limit - 12}")
    assert Mask(path, 10e6).levels_db == pytest.approx([-26, -38])
    with pytest.raises(otsm.SettingError, match="give bandwidth_hz"):
        Mask(path)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Offset (MHz),Limit (dBm/MHz)\n5,-3\n10,-13", "Transmit power: 23 dBm"),
        ("Offset (MHz),Limit (dBm)\n5,-3\n10,-13", "relative to the in-band density"),
        ("Limits in dBm\n0.5,-3\n1,-13", "relative to the in-band density"),
        ("Offset from the edge (MHz),Level (dB)\n1,0\n5,-30", "understood as the offset"),
        ("Offset (subcarriers),Level (dB)\n1,0\n5,-30", "understood as the offset"),
        ("Offset (%),Level (dB)\n1,0\n5,-30", "does not suit an offset"),
        ("Offset (MHz),Gain (dB)\n4,0\n5,-30", "understood as the level"),
        ("Offset (MHz),Limit 1 (dB),Limit 2 (dB)\n4,0,0\n5,-30,-20", "keep one"),
        ("Frequency (MHz),Level (dB)\n5189,0\n5191,-20\n5210,-40", "one side of a carrier"),
        ("Frequency (MHz),Level (dB)\n5160,-30\n5171,0\n5189,0\n5200,-40", "two sides"),
        ("Offset (MHz),Level (dB)\n4,0\n5,-20\n6,2\n7,-40", "check their signs"),
        ("Offset (MHz),Level (dB)\n4,60\n5,40\n6,20", "check their signs"),
        ('Offset (kHz),Level (dB)\n900,0\n"1,100",-20', "may part thousands"),
        ("Offset (MHz),Level (dB)\n4,5,0\n6,5,-20", "more cells than the heading"),
        ("Offset (MHz),Level (dB)\n4,\n6,-20\n8,-30", "line 2.*no value"),
        (",0\n0.6,-20\n0.8,-30", "line 1.*no value"),
        ("Offset,Level\n500 kHz,0\n1 MHz,-20", "line 2.*not a number"),
        ("0.5,none yet\n0.6,-20\n0.8,-30", "line 1.*not a number"),
        ("Offset (MHz),Level (dB)\n4,0\n6,-20\nOffset (MHz),Level (dB)\n8,0\n9,-30", "second table"),
    ],
)
def test_a_mask_that_is_unclear_is_refused(tmp_path, text, reason):
    with pytest.raises(otsm.SettingError, match=reason):
        Mask(saved(tmp_path, text, ""))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Amplitude (dB)\n-6\n0\n-6", "not a linear amplitude"),
        ("n,power\n0,0.25\n1,1\n2,0.25", "not a linear amplitude"),
        ("amplitude,phase\n0.5,0\n1,0.3\n0.5,0", "real numbers"),
        ("t,hann,hamming\n-1,0,0.1\n0,1,1\n1,0,0.1", "no amplitudes"),
        ("t,amplitude\n0,0.5\n1,1\n5,0.5", "equal steps"),
    ],
)
def test_a_window_under_another_heading_is_refused(tmp_path, text, reason):
    with pytest.raises(otsm.SettingError, match=reason):
        read_window(saved(tmp_path, text, ""))


def test_the_note_says_what_each_column_was_taken_for(tmp_path):
    path = saved(tmp_path, "Note,Level (dBr),Offset (MHz)", "top,0,4.5\nfloor,-40,10")
    assert Mask(path).note == (
        "table.csv: read 'Offset (MHz)' as the offset from the centre, 'Level (dBr)' as the level over the in-band "
        "density; passed over 'Note'."
    )


def test_a_stored_run_keeps_a_file_that_it_misread_and_warns(tmp_path):
    inputs = tmp_path / "inputs"
    inputs.mkdir()
    (tmp_path / "run.json").write_text('{"format_version": 2}')
    with pytest.warns(otsm.SettingWarning, match="absolute.*stored run took"):
        mask = Mask(saved(inputs, "Offset (MHz),Limit (dBm/MHz)", "5,-3\n10,-13"), 10e6)
    assert [*mask.offsets, *mask.levels_db] == pytest.approx([0.5, 1, -3, -13])
    with pytest.warns(otsm.SettingWarning, match="stored run took"):
        otsm.MeasuredAmplifier(saved(inputs, "Before (dBm),After (dBm)", "-20,0\n-10,9\n0,14"))
    with pytest.warns(otsm.SettingWarning, match="measure them again"):
        otsm.MeasuredAmplifier(saved(inputs, "Pout (dBm),Gain (dB)", "0,20\n9,19\n14,14"))
    with warnings.catch_warnings(action="error"):
        otsm.MeasuredAmplifier(saved(inputs, "Pin (dBm),Gain (dB)", "-20,20\n-10,19\n0,14"))
        (tmp_path / "run.json").write_text('{"format_version": 3}')
        otsm.MeasuredAmplifier(saved(inputs, "Pout (dBm),Gain (dB)", "0,20\n9,19\n14,14"))


@settings(max_examples=60)
@given(st.sampled_from([MASK, AMPLIFIER, CURVE, WINDOW]), st.data())
def test_a_mangled_table_gives_a_result_or_our_error(tmp_path, columns, data):
    lines = [columns, *zip(*columns.values(), strict=True)]
    text = "\n".join(",".join(map(str, line)) for line in lines)
    (tmp_path / "table.csv").write_bytes(data.draw(mangled(text.encode())))
    path = str(tmp_path / "table.csv")
    with warnings.catch_warnings(action="error"):
        for read in (
            Mask,
            otsm.MeasuredAmplifier,
            read_window,
            lambda path: sources_of(path)[0].curves("ebn0_db", "ber"),
        ):
            with contextlib.suppress(otsm.SettingError):
                read(path)
