"""From a solve's keywords to its method, and to the settings that the method implies."""

from __future__ import annotations

from inspect import isabstract
from typing import Any

from anycone.ipm.methods.base import Method
from anycone.ipm.methods.checked import CheckedMethod
from anycone.ipm.methods.paper import PaperMethod
from anycone.ipm.methods.tuned import TunedMethod
from anycone.precision.errors import InputError
from anycone.settings import Settings

_NAMED: dict[str, Method] = {"tuned": TunedMethod(), "paper": PaperMethod()}
_DEFAULTS = Settings().changed(method=_NAMED["tuned"])


def settings_of(**keywords: Any) -> Settings:
    """The checked settings of a solve: the caller's keywords, over the defaults of its method."""
    if not keywords:
        return _DEFAULTS
    method = get_method(keywords.get("method"))
    implied = {name: value for name, value in method.settings.items() if keywords.get(name) is None}
    return _DEFAULTS.changed(**keywords | implied | {"method": method})


def get_method(method: Any) -> Method:
    """A method from its name, its class or an instance; the default for None."""
    if isinstance(method, type) and issubclass(method, Method) and not isabstract(method):
        method = method()
    if not isinstance(method, Method):
        name = "tuned" if method is None else str(method).strip().lower()
        if name not in _NAMED:
            raise InputError(f'method must be "tuned", "paper" or an ac.Method, not {method!r:.60}')
        return _NAMED[name]
    return method


def guarded(method: Method) -> Method:
    """``method`` as the loop may use it: behind checks, unless it is one of ours."""
    return method if method in _NAMED.values() else CheckedMethod(method)
