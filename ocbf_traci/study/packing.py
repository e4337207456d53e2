"""Pack a function or class that was given in Python, for the processes that make a study's runs.

They cannot import a notebook, and must not run the user's script again, so it goes by value.
"""

import contextlib
import hashlib
import io
import pickle
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from ocbf_traci.errors import InputError
from ocbf_traci.own_code import OwnCode


@dataclass(frozen=True)
class Packed:
    """A user's function or class as bytes, which another process can unpack."""

    content: bytes
    fingerprint: bytes  # the same for the same code and values, in whichever process or cell
    modules: frozenset[str]  # that it imports when it is unpacked


def pack(own: OwnCode, is_users: Callable[[str], bool]) -> Packed:
    """`is_users` tells whether a module is the user's own file, and not an installed one."""
    home = getattr(getattr(own.code, "func", own.code), "__module__", None)
    # A module's present state may differ from its file, as after `mine.GAIN = 2`. If that state
    # cannot be pickled, importing the module makes it again.
    if home and is_users(home):
        with contextlib.suppress(Exception), _by_value(sys.modules[home]):
            return _pack(own.code)
    try:
        return _pack(own.code)
    except Exception as error:
        raise InputError(
            f"{own} cannot be sent to the study's processes ({error}). Make what it holds inside "
            "it, or put it in a file and name it as FILE.py:NAME."
        ) from None


def _pack(code: object) -> Packed:
    plain = io.BytesIO()
    pickler = _FingerprintPickler(plain)
    pickler.dump(code)
    fingerprint = hashlib.sha256(plain.getvalue()).digest()
    return Packed(cloudpickle.dumps(code), fingerprint, frozenset(pickler.modules))


@contextlib.contextmanager
def _by_value(module: ModuleType) -> Iterator[None]:
    already = module.__name__ in cloudpickle.list_registry_pickle_by_value()
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        if not already:
            cloudpickle.unregister_pickle_by_value(module)


class _FingerprintPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the modules that it meets, and leaves out what differs between equal objects."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.modules: set[str] = set()

    def persistent_id(self, obj: object) -> bytes | None:
        if type(obj) is str:  # or it would matter which equal strings are one object
            return obj.encode(errors="surrogatepass")
        if isinstance(obj, set | frozenset):
            return repr(sorted(map(repr, obj))).encode()
        return None

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):  # less its file and lines
            parts = (obj.co_code, obj.co_consts, obj.co_names, obj.co_varnames)
            return tuple, ((*parts, obj.co_exceptiontable),)
        reduced = super().reducer_override(obj)
        if isinstance(obj, ModuleType):
            self.modules.add(obj.__name__)
        elif isinstance(obj, type | FunctionType) and reduced is NotImplemented:
            self.modules.add(obj.__module__)
        elif isinstance(obj, type) and len(reduced) > 2:
            # cloudpickle makes a class from arguments that end with a random id and a spare.
            return reduced[0], reduced[1][:-2], *reduced[2:]
        return reduced
