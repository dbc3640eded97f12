"""The way of a call from Python: to machine code for its exact types, or to the interpreter."""

from __future__ import annotations

import functools
import inspect
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core.errors import NumbaError, NumbaNotImplementedError

from anycone.precision.kernels import backend, interpreter
from anycone.precision.kernels.arguments import Arguments
from anycone.precision.kernels.guard import guarded
from anycone.precision.kernels.policy import COMPILED, INTERPRETED, MODES, policy
from anycone.precision.kernels.primitives import Target, narrows
from anycone.precision.kernels.progress import warming

_dispatchers: weakref.WeakSet[Dispatcher] = weakref.WeakSet()


class _Form:
    """A kernel for one set of argument types. Without a ``target`` it is only ever interpreted."""

    def __init__(self, target: Target | None, objects: bool) -> None:
        self.target = target
        self.entry: Callable[..., Any] | None = None
        self.sought = False
        """Whether the cache has been asked for it."""
        self.real: Any = float
        if target and not objects:
            self.real = np.float32 if narrows(target.kinds) else np.float64

    @functools.cached_property
    def name(self) -> str:
        assert self.target
        function = self.target.function
        return f"{function.__module__}.{function.__qualname__}{self.target.kinds}"


class Dispatcher:
    """A function that is compiled or interpreted, as the types of a call and the mode allow.

    ``__call__`` is a chain of guards, one for each set of types that has machine code, which ends
    in ``_unguarded``. So no call reaches machine code that was made for other types.
    """

    __slots__ = ("__call__", "__dict__", "__weakref__")
    __call__: Callable[..., Any]

    def __init__(self, function: Any) -> None:
        self.py_func = function
        self.__call__ = self._unguarded
        self.forms: dict[Any, _Form] = {}
        self._known: dict[Any, _Form] = {}
        self._count = function.__code__.co_argcount
        self._starred = function.__code__.co_flags & inspect.CO_VARARGS
        _dispatchers.add(self)

    @functools.cached_property
    def _signature(self) -> inspect.Signature:
        return inspect.signature(self.py_func)

    def target(self, kinds: tuple[Any, ...]) -> Target:
        """What is compiled for arguments of these Numba types."""
        return Target(self.py_func, kinds)

    def interpret(self, *args: Any) -> Any:
        """What the interpreter runs."""
        return self.py_func(*args)

    def _unguarded(self, *args: Any, **keywords: Any) -> Any:
        if keywords or len(args) < self._count or (len(args) > self._count and not self._starred):
            bound = self._signature.bind(*args, **keywords)
            bound.apply_defaults()
            return self(*bound.args)
        if interpreter.thread.interpreting:
            return self.interpret(*args)
        packed = (*args[: self._count], args[self._count :]) if self._starred else args
        given = Arguments(packed)
        form, mode = self._form(given), policy.mode()
        if form.target is None or mode == INTERPRETED:
            return interpreter.run(self.interpret, args, form.real)
        if form.entry is None:
            with warming:
                if not form.sought or policy.claim:
                    form.entry, form.sought = backend.cached(form.target), True
                if form.entry is None and mode != COMPILED and self._may_wait(form, given):
                    done, result = self._try_interpreting(form, given, args)
                    if done:
                        return result
                self._compile(form, given)
        if form.entry is None:
            return interpreter.run(self.interpret, args, form.real)
        if not (given.others or self._starred):
            miss = self.__call__
            self.__call__ = guarded(given.rows, given.rechecked(form.entry, miss), miss)
        return form.entry(*packed)

    def _form(self, given: Arguments) -> _Form:
        identity = given.identity()
        if (form := self._known.get(identity)) is None:
            kinds = given.kinds()
            target = None if kinds is None else self.target(kinds)
            form = self.forms.setdefault(target, _Form(target, bool(given.objects)))
            self._known[identity] = form
        return form

    @staticmethod
    def _may_wait(form: _Form, given: Arguments) -> bool:
        return not given.others and not policy.pays(form.name, given.work)

    def _try_interpreting(self, form: _Form, given: Arguments, args: Any) -> tuple[bool, Any]:
        """Whether the interpreter could finish, and its result. If not, the arrays are restored.

        Python raises on ``math.log(0)`` or ``1 / 0``, and cannot run what exists only compiled.
        """
        before = [(array, array.copy()) for array in given.arrays if array.flags.writeable]
        start = time.thread_time()
        try:
            return True, interpreter.run(self.interpret, args, form.real)
        except IndexError:
            raise  # Machine code would go on, outside the array.
        except Exception:
            for array, values in before:
                np.copyto(array, values)
            return False, None
        finally:
            policy.interpreted(time.thread_time() - start)

    @staticmethod
    def _compile(form: _Form, given: Arguments) -> None:
        try:
            form.entry = form.entry or (form.target and backend.compiled(form.target))
        except NumbaError as error:
            # A kernel for Python objects may call any Python function, and the public back end
            # cannot return an array of dd or qd.
            lacking = isinstance(error, NumbaNotImplementedError) and not backend.PRIVATE
            if not (given.objects or lacking):
                raise
            form.target = None
        finally:
            policy.compiled()


def _fix_mode(mode: str | None) -> None:
    policy.fixed = mode
    for dispatcher in list(_dispatchers):
        dispatcher.__call__ = dispatcher._unguarded


@contextmanager
def kernel_mode(mode: str) -> Iterator[None]:
    """Inside the block the whole process runs its kernels as if ``ANYCONE_KERNELS`` were this."""
    if mode not in MODES:
        raise ValueError(f"unknown kernel mode {mode!r}: use auto, compiled or interpreted")
    before = policy.fixed
    _fix_mode(mode)
    try:
        yield
    finally:
        _fix_mode(before)
