"""sparclink: a streaming transceiver for sparse superposition codes with AMP decoding.

`Codec` encodes and decodes frames, and `Graph` connects blocks into a flowgraph. The blocks are in
`sparclink.blocks` and `sparclink.flowgraphs`; sweeps, theory and plots are in `sparclink.tools`.
"""

from importlib.metadata import version

from sparclink.blocks import Codec
from sparclink.flowgraphs import Graph

__version__ = version("sparclink")
__all__ = ["Codec", "Graph", "__version__"]
