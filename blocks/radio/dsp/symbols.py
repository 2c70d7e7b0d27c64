from .samples import Samples as Samples
from .samples import phasor as phasor
