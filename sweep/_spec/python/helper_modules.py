"""The modules that a model file imports from its own folder.

Python keeps one module of a name for a whole process. Each load of a model gets its own instead,
read afresh from their source, and they are in `sys.modules` only while that model's code runs.
"""

import dis
import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import jax

from sweep._spec.python import bytecode
from sweep._spec.python.failures import is_installed

_NEVER_HELPERS = ("__main__", __name__.partition(".")[0])
_lock = threading.RLock()
_thread = threading.local()


class Helpers:
    """Those of one load of one model file."""

    def __init__(self, folder: Path) -> None:
        self._folders = [str(folder)]
        self._modules: dict[str, ModuleType] = {}
        self._path_before: list[str] | None = None
        """`sys.path` as the load found it. None once the load is over."""
        self._served: set[str] = set()
        self._called_for: set[str] | None = None
        """What the model's functions import as they run. None until one has run."""
        self.imports_late = False
        """Whether any function has an import, and so must be run through `call`."""

    def __getstate__(self) -> dict[str, Any]:
        # The others travel with whatever refers to them, and may hold things that cannot.
        wanted = self._modules if self._called_for is None else self._called_for
        modules = {name: module for name, module in self._modules.items() if name in wanted}
        return vars(self) | {"_modules": modules, "_served": set()}

    def compile(self, source: str | bytes, path: str) -> CodeType:
        code = compile(source, path, "exec", dont_inherit=True)
        self.imports_late |= any(map(_imports, bytecode.nested(code)))
        return code

    @contextmanager
    def loading(self) -> Iterator[None]:
        """Put around the model file's own code. Folders that it adds to the path hold helpers."""
        with _lock:
            importlib.invalidate_caches()
            self._path_before = list(sys.path)
            sys.path.insert(0, self._folders[0])
            try:
                with self._importable():
                    yield
            finally:
                added = self._added()
                self._folders, self._path_before = self._own_folders(), None
                for entry in added:
                    sys.path.remove(entry)

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        with _lock, self._importable():
            try:
                return function(*args)
            finally:
                self._called_for = self._served | (self._called_for or set())

    def find(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """How to import `name`, if it is a helper."""
        if name in self._modules:
            spec = ModuleSpec(name, _Again(self._modules[name]))
        elif found := self._on_disk(name, path):
            spec = found
            spec.loader = _Fresh(self, name, spec.origin) if spec.origin else _Empty()
        else:
            return None
        self._served.add(name)
        return spec

    def execute(self, module: ModuleType, source: bytes, path: str) -> None:
        # An import in the middle of a trace must make arrays, not tracers that outlive it.
        eager = jax.ensure_compile_time_eval() if self._path_before is None else nullcontext()
        with jax.enable_x64(True), eager:
            exec(self.compile(source, path), vars(module))

    def _added(self) -> list[str]:
        if self._path_before is None:
            return []
        added = list(sys.path)
        for entry in self._path_before:
            with suppress(ValueError):
                del added[-1 - added[::-1].index(entry)]
        return [entry for entry in added if entry in self._folders or not is_installed(entry)]

    def _own_folders(self) -> list[str]:
        return list(dict.fromkeys([*map(os.path.abspath, self._added()), *self._folders]))

    def _on_disk(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        parent, folders = name.rpartition(".")[0], self._own_folders()
        if name in _NEVER_HELPERS or (parent and not isinstance(sys.modules.get(parent), _Helper)):
            return None
        spec = PathFinder.find_spec(name, path if parent else [*folders, *sys.path])
        if spec is None or (spec.origin and not isinstance(spec.loader, SourceFileLoader)):
            return None
        if spec.submodule_search_locations is not None:
            # A namespace package would otherwise search sys.path again, when it has changed.
            spec.submodule_search_locations = list(dict.fromkeys(spec.submodule_search_locations))
        places = spec.submodule_search_locations or [spec.origin or ""]
        return spec if parent or any(os.path.dirname(at) in folders for at in places) else None

    def _taken_names(self) -> set[str]:
        """The helpers' names under which the process already has some module of the user's."""
        names = {name.partition(".")[0] for name in self._modules}
        for folder in self._folders:
            with suppress(OSError):
                names.update(entry.removesuffix(".py") for entry in os.listdir(folder))
        return {
            name
            for name in names
            if (module := sys.modules.get(name)) is not None
            and name not in sys.stdlib_module_names
            and not is_installed(getattr(module, "__file__", None) or "")
            and (name in self._modules or self._on_disk(name, None))
        }

    @contextmanager
    def _importable(self) -> Iterator[None]:
        # Left in place, since taking it out could make another thread's import skip a finder.
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder)
        taken = self._taken_names()
        hidden = {
            name: sys.modules.pop(name)
            for name in list(sys.modules)
            if name.partition(".")[0] in taken
        }
        outer, served = getattr(_thread, "helpers", None), self._served
        _thread.helpers, self._served = self, set()
        try:
            yield
        finally:
            for name in self._served & sys.modules.keys():
                self._modules[name] = sys.modules.pop(name)
            sys.modules.update(hidden)
            _thread.helpers, self._served = outer, served


class _Helper(ModuleType):
    """Pickled by value, even if it is in an import circle or another module has its name."""

    def __reduce__(self) -> tuple[Any, ...]:
        local = ("__builtins__", "__loader__", "__spec__")
        return _Helper, (self.__name__,), {k: v for k, v in vars(self).items() if k not in local}


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        helpers = getattr(_thread, "helpers", None)
        return None if helpers is None else helpers.find(name, path)


class _Fresh(SourceFileLoader):
    """Ignores bytecode, which passes for current after an edit within the same second."""

    def __init__(self, helpers: Helpers, name: str, path: str) -> None:
        super().__init__(name, path)
        self._helpers = helpers

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Helper(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        self._helpers.execute(module, self.get_data(self.path), self.path)


class _Empty(Loader):
    """For a folder with no `__init__.py`."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Helper(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass


class _Again(Loader):
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = self._module


def _imports(code: CodeType) -> bool:
    return bool({"import_module", "__import__"} & set(code.co_names)) or any(
        instruction.opname == "IMPORT_NAME" for instruction in dis.get_instructions(code)
    )
