"""Being moved to `coding`."""

from .coding import CodedBlock as CodedBlock
