"""The diagram of a graph, and the web page of one that is running."""

from .server import serve as serve
