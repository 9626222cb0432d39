"""The 5G code, puncturing, quasi-cyclic files and min-sum."""

import numpy as np
import pytest
import torch
from helpers import measure, seeded
from hypothesis import given
from hypothesis import strategies as st

import otsm_torch as otsm


def noisy(codewords, deviation, seed=0):
    return 2 * (1 - 2.0 * codewords + deviation * torch.randn(codewords.shape, generator=seeded(seed))) / deviation**2


@given(st.integers(12, 3840) | st.integers(12, 200), st.floats(0.15, 0.9))
def test_a_codeword_meets_every_check_and_sends_the_standards_bits(k, rate):
    code = otsm.NRLDPC(k, int(k / rate) + 1)
    messages = torch.randint(2, (2, k), generator=seeded(k))
    whole, skipped = code._complete(messages.numpy()), 2 * code.lifting_size
    assert not (code.parity_check.astype(int) @ whole.T % 2).any()
    assert torch.equal(code.encode(messages)[:, : k - skipped], messages[:, skipped:].byte())


def test_the_bit_interleaver_writes_rows_and_reads_columns():
    messages = torch.randint(2, (3, 100), generator=seeded())
    plain, mixed = (otsm.NRLDPC(100, 240, each).encode(messages) for each in (None, 4))
    assert all(
        torch.equal(mixed[:, row + 4 * column], plain[:, 60 * row + column]) for row, column in np.ndindex(4, 60)
    )


def test_the_fer_is_aff3cts():
    link = otsm.Link(modulation="bpsk", channel=otsm.AWGN(), code=otsm.NRLDPC(512, 1024))
    point = measure(link, otsm.LMMSE(), 1.25 - 3.0103, 1024, decoder=otsm.Decoder(20, turbo_iterations=1))
    assert 1 / 1.3 < point.fer / 0.233 < 1.3


@pytest.mark.parametrize("code", [otsm.NRLDPC(256, 512), otsm.NRLDPC(256, 512, 2), otsm.LDPC(528, puncture=range(16))])
def test_turbo_passes_help(code):
    once, often = (
        measure(otsm.Link(code=code), otsm.LMMSE(), 5, 256, decoder=otsm.Decoder(*each))
        for each in ((24, "flooding", 1), (6, "flooding", 4))
    )
    assert often.frame_errors < once.frame_errors < 160


def test_repeated_bits_add_up():
    code, messages = otsm.NRLDPC(40, 2000), torch.randint(2, (16, 40), generator=seeded())
    assert torch.equal(otsm.Decoder(30)(code, noisy(code.encode(messages), 2.5)).llr[:, :40] < 0, messages.bool())


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
def test_min_sum_equals_a_plain_loop_and_goes_on_from_its_messages(schedule):
    code = otsm.LDPC(24)
    llr, checks = noisy(torch.zeros(1, 24), 1.2), [np.flatnonzero(row) for row in code.parity_check.toarray()]
    totals, answers = llr[0].double().numpy(), [np.zeros(len(bits)) for bits in checks]
    for _ in range(4):
        before = totals if schedule == "layered" else totals.copy()
        for bits, answer in zip(checks, answers, strict=True):
            heard = before[bits] - answer
            others = [np.delete(heard, each) for each in range(len(bits))]
            new = np.array([0.75 * np.sign(each).prod() * abs(each).min() for each in others])
            totals[bits] += new - answer
            answer[:] = new
    decoder = otsm.Decoder(2, schedule, min_sum=0.75)
    messages = decoder.new_messages(code, 1)
    decoder(code, llr, messages, stop_early=False)
    np.testing.assert_allclose(decoder(code, llr, messages, stop_early=False).llr[0], totals, atol=1e-4)


def test_a_qc_file_and_its_puncturing(tmp_path):
    (path := tmp_path / "code.QC").write_bytes(b"\xef\xbb\xbf# a code\r\n3 1 3\r\n\r\n1\t-1 0\r\n0 1 1")
    code = otsm.LDPC(alist=str(path))
    assert (code.parity_check.toarray() == np.hstack([np.roll(np.eye(3), 1, 1), np.zeros((3, 3)), np.eye(3)])).all()
    assert code.sent_positions.tolist() == [3, 4, 5, 6, 7, 8]
    for text in "", "3 1 3\n1 0", "3 1 3\n1 0 x", "3 1 3\n0 0 0\n1 2 1":
        path.write_text(text)
        with pytest.raises(otsm.SettingError, match="mend or replace"):
            otsm.LDPC(alist=str(path))


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("NRLDPC(9000,18000)", "from 12 to 8448"),
        ("NRLDPC(1000,1000)", "from 1053 to"),
        ("NRLDPC(5000,25000)", "from 12 to 3840"),
        ("NRLDPC(100,202,4)", "multiple of"),
        ("LDPC(96) --link.code.puncture [96]", "from 0 to 95"),
    ],
)
def test_sizes_that_are_not_allowed(otsm_command, code, message):
    assert message in otsm_command(f"simulate --link.code {code}", code=2)


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
@pytest.mark.parametrize("sizes", [(512, 1024), (330, 901), (1100, 1300)])
def test_decoding_by_blocks_equals_decoding_by_the_matrix(sizes, schedule):
    code, plain, decoder = otsm.NRLDPC(*sizes), otsm.NRLDPC(*sizes), otsm.Decoder(2, schedule)
    plain.lifted = None
    llr = noisy(
        code.encode(torch.randint(2, (5, code.k), generator=seeded())), {512: 0.9, 330: 1.15, 1100: 0.6}[code.k]
    )
    messages = decoder.new_messages(code, 5)
    decoder(code, llr, messages, stop_early=False)
    expected = otsm.Decoder(4, schedule)(plain, llr, stop_early=False).llr
    torch.testing.assert_close(decoder(code, llr, messages, stop_early=False).llr, expected, atol=0.02, rtol=0.02)
    long = otsm.Decoder(20, schedule)
    assert torch.equal(long(code, 1.1 * llr).solved, long(plain, 1.1 * llr).solved)


@pytest.mark.parametrize("settings", [{}, {"schedule": "layered"}, {"min_sum": 0.8}])
def test_a_codeword_decodes_alike_in_any_company(settings):
    code, decoder, llr = otsm.LDPC(96), otsm.Decoder(12, **settings), noisy(torch.zeros(70, 96), 0.85)
    together, apart = decoder.new_messages(code, 70), decoder.new_messages(code, 70)
    for _ in range(2):
        decoded = decoder(code, llr, together)
        alone = torch.cat([decoder(code, llr[each, None], apart[each, None]).llr for each in range(70)])
        torch.testing.assert_close(decoded.llr, alone)
        assert torch.equal(together, apart) and 0 < decoded.solved.sum() < 70
