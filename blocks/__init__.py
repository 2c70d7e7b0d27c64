"""What happens to a frame: the codec, and the blocks that graphs are made of."""

from . import randomness as randomness
from .arrays import NumpySink, NumpySource
from .basic import Add, Feedback, Head, NullSink, Probe, Scale, Throttle
from .channels.awgn import Awgn
from .channels.bernoulli import Erasures, ImpulsiveNoise
from .channels.converters import Clipper, Quantiser
from .channels.fading import Fading
from .channels.impairments import Impairments
from .channels.mimo import Mimo
from .codec import Codec, Decoded
from .coding import CodedBlock, Decoder, Demapper, Encoder, Mapper, PowerAllocator, Projector
from .core.batch import Batch
from .core.block import Block, parameter
from .core.errors import Failure, InputError
from .core.frame import Frame, Kind
from .core.randomness import RandomBlock
from .incremental import IncrementalDecoder
from .link.channel import LinkChannel
from .link.modem import Modem
from .link.testbed import TwoModems
from .radio.blocks import BurstLog, BurstReceiver, BurstTransmitter
from .recordings.blocks import RecordingSink, RecordingSource
from .simulation import Comparator, RandomSource, SerSink
from .transfer.files import FileSink, FileSource
from .transfer.folder import FolderSink
from .transfer.framing import Deframer, Framer
from .transfer.harq import HarqReceiver, HarqSender
from .transfer.idle import IdleTimeout

__all__ = [
    "Add",
    "Awgn",
    "Batch",
    "Block",
    "BurstLog",
    "BurstReceiver",
    "BurstTransmitter",
    "Clipper",
    "Codec",
    "CodedBlock",
    "Comparator",
    "Decoded",
    "Decoder",
    "Deframer",
    "Demapper",
    "Encoder",
    "Erasures",
    "Fading",
    "Failure",
    "Feedback",
    "FileSink",
    "FileSource",
    "FolderSink",
    "Frame",
    "Framer",
    "HarqReceiver",
    "HarqSender",
    "Head",
    "IdleTimeout",
    "Impairments",
    "ImpulsiveNoise",
    "IncrementalDecoder",
    "InputError",
    "Kind",
    "LinkChannel",
    "Mapper",
    "Mimo",
    "Modem",
    "NullSink",
    "NumpySink",
    "NumpySource",
    "PowerAllocator",
    "Probe",
    "Projector",
    "Quantiser",
    "RandomBlock",
    "RandomSource",
    "RecordingSink",
    "RecordingSource",
    "Scale",
    "SerSink",
    "Throttle",
    "TwoModems",
    "parameter",
]
