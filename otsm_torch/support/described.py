"""Objects that remember their constructor's arguments, so that they can be shown, varied and stored."""

import functools
import inspect
from typing import Any

from torch import Tensor


class Described:
    """Its ``repr`` is the call that made it. A subclass needs no code for that."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if (construct := vars(cls).get("__init__")) is None:
            return

        @functools.wraps(construct)
        def remembering(self: Described, *values: Any, **named: Any) -> None:
            if "_call" in vars(self):  # A parent's constructor, called by the subclass's.
                construct(self, *values, **named)
                return
            vars(self)["_call"] = values, named
            construct(self, *values, **named)
            self._finish()

        cls.__init__ = remembering  # type: ignore[method-assign, assignment]

    def _finish(self) -> None:
        """Called once the outermost constructor has returned."""

    def _remember(self, **arguments: Any) -> None:
        """For a constructor: these arguments are to be shown, varied and stored in this form, and not as given."""
        vars(self)["_remembered"] = arguments

    def __repr__(self) -> str:
        given = (f"{name}={_brief(value)}" for name, value in arguments_of(self).items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"


_signature = functools.lru_cache(maxsize=512)(inspect.signature)


def arguments_of(made: Any) -> dict[str, Any]:
    """The arguments that would make this object again, defaults included.

    An object that is not `Described` is asked for attributes of its arguments' names. Where it has none, the default
    stands in.
    """
    signature = _signature(type(made).__init__)
    starred = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    _, *parameters = signature.parameters.values()
    named = [parameter for parameter in parameters if parameter.kind not in starred]
    if "_call" not in vars(made):
        return {parameter.name: getattr(made, parameter.name, parameter.default) for parameter in named}
    positional, keywords = vars(made)["_call"]
    bound = signature.bind(made, *positional, **keywords)
    bound.apply_defaults()
    given = {parameter.name: bound.arguments[parameter.name] for parameter in named} | keywords
    return given | {name: value for name, value in vars(made).get("_remembered", {}).items() if name in given}


def _brief(value: Any) -> str:
    if isinstance(value, Tensor) or hasattr(value, "__array_interface__"):
        value = value.tolist()
    text = repr(value)
    is_long_list = len(text) > 60 and text.startswith("[")
    return f"{text[:57]}...]" if is_long_list else text
