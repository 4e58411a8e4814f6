"""List the public surface, a line for each thing that users may rely on."""

import inspect

import typer

import sweep
from sweep._api.accessor import SweepAccessor
from sweep._api.explain import Explanation
from sweep._cli import app
from sweep._codes import Reason, Regime
from sweep._cube.schema import ALL_VARIABLES
from sweep._schedule.cluster_file import ClusterFile
from sweep._service.app import create_app
from sweep._service.jobs import Jobs, Status
from sweep._service.settings import Settings
from sweep._spec import bundled, schema


def _call(name, function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{inspect.Signature(bare)}"


def _python():
    for name in sweep.__all__:
        value = getattr(sweep, name)
        yield f"sweep.{name}" if inspect.isclass(value) else _call(f"sweep.{name}", value)
    for name, method in vars(SweepAccessor).items():
        if not name.startswith("_"):
            yield _call(f"ds.sweep.{name}", method)
    for kind in (sweep.Model, Explanation):
        yield from (f"{kind.__name__}.{n}" for n in kind.__dataclass_fields__ if n[0] != "_")


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"sweep {name} {flag}" for option in command.params for flag in option.opts)


def _files():
    tables = [kind for kind in schema.Strict.__subclasses__() if kind.__module__ == schema.__name__]
    for table in (*tables, ClusterFile):
        yield from (f"key {table.__name__}.{key}" for key in table.model_fields)
    yield from (f"model {name}" for name in bundled.models())
    yield from (f"job {name}" for name in bundled.jobs())


def _cube():
    for name, variable in ALL_VARIABLES.items():
        yield f"variable {name} {variable.dtype} {' '.join(variable.extra)}".strip()
    for kind in (Regime, Reason):
        yield from (f"{kind.__name__.lower()} {code.value} {code.name.lower()}" for code in kind)


def _routes(folder):
    document = create_app(Jobs(Settings(folder, "127.0.0.1", None, 1, 1, 1))).openapi()
    for path, methods in document["paths"].items():
        if "/explorer/" not in path:  # for the page alone, as the document says
            yield from (f"{method.upper()} {path}" for method in methods)
    yield from (
        f"status.{name}"
        for name in document["components"]["schemas"][Status.__name__]["properties"]
    )


def listing(folder):
    return [*_python(), *_commands(), *_files(), *_cube(), *_routes(folder)]
