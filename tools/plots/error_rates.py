"""Until its importers take AXES from `panels`."""

from .panels import AXES as AXES
