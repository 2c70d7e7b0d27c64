"""The control message, against the layout in docs/formats/link.md."""

import random
import zlib

import pytest

from sparclink.blocks.link.control import Control, Feedback, Hello, Piece
from sparclink.blocks.link.frames import seal, unseal
from sparclink.blocks.link.rates import FRAME_LENGTHS


def checked(text):
    body = bytes.fromhex(text)
    body += bytes(-(len(body) + 4) % 48)
    return body + zlib.crc32(body).to_bytes(4)


FEEDBACK = Feedback(0x0607, 15.25, 8.5, 0x0809, (3, *[0] * 18))
MESSAGES = {
    "02 01020304 0a0b0c0d 0005 0607 0809 15 fa 01 03  0102 04 2a 0010 0003  30 0f 01": Control(
        0x01020304, 0x0A0B0C0D, 5, FEEDBACK, (Piece(0x0102, 4, 42, 256, 48),), more=True
    ),
    "0d 00000001 00000000 0001 0000 0000 88 88 00 00  000f4240 012c 0010 03 6c6162": Control(
        1, 0, 1, Feedback(), poll=True, hello=Hello("lab", 1e6, True, 0.3, 0.016)
    ),
}


@pytest.mark.parametrize("text", MESSAGES)
def test_a_message_has_the_bytes_of_the_specification(text):
    assert MESSAGES[text].pack() == checked(text)
    assert Control.parse(checked(text)) == MESSAGES[text]


def test_any_wrong_bit_fails_the_check():
    data = int.from_bytes(checked(next(iter(MESSAGES))))
    assert not any(Control.parse((data ^ 1 << bit).to_bytes(48)) for bit in range(384))


def test_counts_beyond_the_message_are_refused():
    assert Control.parse(checked("00 00000001 00000002 0001 0000 0000 00 00 04 00")) is None


def test_needs_that_do_not_fit_are_cut_and_said_to_be():
    needs = tuple(random.Random(1).choices(range(16), k=1000))
    feedback = Control.parse(Control(1, 2, 3, Feedback(needs=needs)).pack()).feedback
    assert not feedback.complete
    assert len(feedback.needs) >= 255 and feedback.needs == needs[: len(feedback.needs)]


def test_a_frame_is_good_only_in_its_own_session_and_place():
    frame = seal(b"records", session=7, number=3)
    assert frame[-4:] == zlib.crc32(frame[:1052], 10).to_bytes(4)
    assert unseal(frame, 7, 3).rstrip(b"\0") == b"records"
    assert unseal(frame, 7, 4) is None and unseal(frame, 9, 3) is None


def test_the_rungs_are_pinned():
    assert [FRAME_LENGTHS[rung] for rung in (0, 1, 40, 79)] == [90576, 83104, 6272, 2224]
    assert sum(FRAME_LENGTHS) == 1291648
