"""A control for each live parameter."""

import math
from collections.abc import Callable
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import Checkbox, Select, Slider, TextInput

from sparclink.blocks.core.live import LiveParameter

DECIBEL_REACH = 8  # a slider in dB goes this far to each side of its first value
MAX_SLIDER_SPAN = 100


class Control:
    """A box, a menu or a field, and beside a field a slider if the value has a useful range."""

    def __init__(self, name: str, parameter: LiveParameter, apply: Callable[[Any], None]) -> None:
        self._apply = apply
        self._is_showing = False
        self._value = parameter.value
        title = name.rpartition(".")[2] + (f" ({parameter.unit})" if parameter.unit else "")
        self._slider = None
        self._input: Any
        if isinstance(parameter.value, bool):
            self._input = Checkbox(label=title)
        elif parameter.choices:
            self._input = Select(title=title, options=list(map(str, parameter.choices)))
        else:
            self._input = TextInput(title=title, description=parameter.help, placeholder="none")
            self._input.width = 112
            self._slider = _slider(parameter)
        self._property = "active" if isinstance(self._input, Checkbox) else "value"
        self.show(parameter.value)
        self._input.on_change(self._property, self._changed)
        if self._slider:
            self._slider.on_change("value", self._changed)
        widgets = filter(None, [self._input, self._slider])
        self.layout = row(
            *widgets, sizing_mode="stretch_width", css_classes=[name.replace(".", "-")]
        )

    def follow(self, value: Any) -> None:
        """Show a value that something else has set, and otherwise leave the user's typing alone."""
        if value != self._value:
            self.show(value)

    def show(self, value: Any) -> None:
        self._is_showing = True
        self._value = value
        text = "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
        setattr(self._input, self._property, value if isinstance(value, bool) else text)
        if self._slider and value is not None:
            self._slider.update(
                start=min(self._slider.start, value), end=max(self._slider.end, value), value=value
            )
        self._is_showing = False

    def _changed(self, attribute: str, old: Any, new: Any) -> None:
        if not self._is_showing:
            self._apply(round(new, 9) if isinstance(new, float) else None if new == "" else new)


def _slider(parameter: LiveParameter) -> Any:
    if not isinstance(value := parameter.value, int | float):
        return None
    low = -math.inf if parameter.minimum is None else parameter.minimum
    high = math.inf if parameter.maximum is None else parameter.maximum
    if parameter.unit == "dB":
        low, high = max(low, value - DECIBEL_REACH), min(high, value + DECIBEL_REACH)
    if not 0 < high - low <= MAX_SLIDER_SPAN:
        return None
    step = 1 if parameter.type is int else 0.05 if parameter.unit == "dB" else (high - low) / 200
    return Slider(
        start=low,
        end=high,
        value=value,
        step=step,
        title="",
        show_value=False,
        sizing_mode="stretch_width",
        align="end",
        margin=(5, 12, 10, 8),
    )


def grouped(heading: Callable[[str], Any], controls: dict[str, Control]) -> Any:
    """The controls in a column, under the name of each block."""
    children = []
    last = None
    for name, control in controls.items():
        if (block := name.rpartition(".")[0]) != last:
            children.append(heading(last := block))
        children.append(control.layout)
    return column(*children, sizing_mode="stretch_width")
