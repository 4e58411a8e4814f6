"""A model from the text of an .ode file."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from sweep._errors import InputError, unknown
from sweep._spec.formulas import MAX_OUTPUTS
from sweep._spec.model import Model, Period, model
from sweep._spec.text.expressions import MAX_OPERATIONS, Expression, reached, reads_earlier
from sweep._spec.text.reader import field_of, first_few, formula_of, terms_in
from sweep._spec.text_file import MAX_TEXT_BYTES
from sweep._spec.xpp import wiener
from sweep._spec.xpp.declarations import Declarations, Formula, pairs
from sweep._spec.xpp.flags import Flags
from sweep._spec.xpp.formulas import Compiler

_MOST_NOTES = 12


def from_text(text: str, name: str, label: str) -> Model:
    """`label` names the file in messages."""
    if len(text) > MAX_TEXT_BYTES:
        raise InputError(f"{label} is over {MAX_TEXT_BYTES:,} characters, the most for a model.")
    file = Declarations.read(text, label)
    if not file.equations:
        raise InputError(f"{label} has no differential equation. Write one like x'=-x.")
    flags, compiler = Flags(file), Compiler(file)
    equations = {state: compiler.expression(formula) for state, formula in file.equations.items()}
    definitions = _definitions(compiler, list(equations.values()))
    _check_order(file, definitions)
    equations, noise = wiener.split(compiler, equations, definitions)
    definitions = _definitions(compiler, list(equations.values()))
    try:
        field = field_of(equations, definitions, list(file.params))
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    outputs, left_out = _outputs(file)
    built = model(
        states=_starts(file),
        params={file.spelling[key]: value for key, value in file.params.items()},
        populations=_populations(file),
        presets=dict(_presets(file)),
        forcing_period=_period(file),
        outputs=outputs,
        impulses=flags.impulses(partial(_with_definitions, compiler)),
        discrete=file.is_map,
        noise=_noise(compiler, noise),
        history=_history(file) if reads_earlier((equations | definitions).values()) else None,
    )(field)
    _note_options(file, any("t" in e.names for e in (equations | definitions).values()))
    warnings = [f"Warning: {note}" for note in first_few(file.notes, _MOST_NOTES, label)]
    return replace(
        flags.with_rules(built),
        name=name,
        source=text,
        _recipe={"ode": text, "name": name},
        _notes=(*warnings, *first_few(left_out, _MOST_NOTES, label, "aux lines")),
        _ignores_case=True,
    )


def _outputs(file: Declarations) -> tuple[dict[str, Any], list[str]]:
    """The aux lines, and a note for each that is left out. None of them stops a file loading."""
    outputs: dict[str, Any] = {}
    notes: list[str] = []
    compiler, terms = Compiler(file), 0
    taken = {"", "t", *file.equations, *file.params}
    for name, formula in file.outputs:
        try:
            if name.lower() in taken:
                raise formula.line.error("its name is taken. Rename it.")
            if len(outputs) + len(notes) >= MAX_OUTPUTS or terms > MAX_OPERATIONS:
                raise formula.line.error("the outputs above it reach the limit. Remove some.")
            expression, definitions = _with_definitions(compiler, formula)
            if any({*file.processes} & {*e.names} for e in (expression, *definitions.values())):
                raise formula.line.error("it uses a wiener variable, which has no value to give.")
            if reads_earlier([expression, *definitions.values()]):
                raise formula.line.error("an output cannot read an earlier time.")
            outputs[name] = formula_of(
                expression, list(file.equations), definitions, list(file.params)
            )
        except InputError as error:
            notes.append(f"The aux {name[:40]} is left out: {error}")
        else:
            taken.add(name.lower())
            terms += terms_in(expression, definitions)
    return outputs, notes


def _noise(compiler: Compiler, noise: dict[str, dict[str, Expression]]) -> dict[str, Any]:
    file, terms = compiler.file, 0
    table: dict[str, Any] = {file.spelling[state]: {} for state in noise}
    for state, by_process in noise.items():
        for process, g in by_process.items():
            definitions = _definitions(compiler, [g])
            if (terms := terms + terms_in(g, definitions)) > MAX_OPERATIONS:
                raise file.equations[state].line.error(
                    f"the noise is over the limit of {MAX_OPERATIONS:,} terms. Write it in Python."
                )
            formula = formula_of(g, list(file.equations), definitions, list(file.params))
            table[file.spelling[state]][f"W_{process}"] = formula
    return table


def _with_definitions(
    compiler: Compiler, formula: Formula
) -> tuple[Expression, dict[str, Expression]]:
    expression = compiler.expression(formula)
    definitions = _definitions(compiler, [expression])
    _check_order(compiler.file, definitions)
    return expression, definitions


def _definitions(compiler: Compiler, roots: list[Expression]) -> dict[str, Expression]:
    """Those that `roots` depend on. The rest serve plots and animations."""
    formulas = compiler.file.fixed | compiler.file.derived

    def find(name: str) -> Expression | None:
        return (
            compiler.expression(formulas[name])
            if name in formulas
            else compiler.definitions.get(name)
        )

    return reached([name for root in roots for name in root.names], find)


def _check_order(file: Declarations, definitions: dict[str, Expression]) -> None:
    """XPPAUT works out fixed variables from the top down, and derived parameters only once."""
    places = {name: place for place, name in enumerate(file.fixed)}
    for name, formula in (file.fixed | file.derived).items():
        todo, seen = list(definitions[name].names) if name in definitions else [], set()
        while todo:
            if (used := todo.pop()) in seen:
                continue
            seen.add(used)
            if used.startswith("#"):
                todo += definitions[used].names
            elif used == name:
                raise formula.line.error(f"{name} is defined by itself. Write it out.")
            elif name in file.derived and (used in places or used in (*file.equations, "t")):
                raise formula.line.error(
                    f"the derived parameter {name} uses {used}, which is not a parameter. "
                    "Remove the ! to have it follow that."
                )
            elif places.get(used, -1) > places.get(name, math.inf):
                file.notes.append(
                    formula.line.says(
                        f"{file.spelling[used]} is used before it is defined. XPPAUT takes its "
                        "value from the step before, and sweep takes the current one."
                    )
                )


def _starts(file: Declarations) -> dict[str, float]:
    starts, compiler = dict.fromkeys(file.equations, 0.0), Compiler(file)
    for name, (line, start) in file.starts.items():
        if name not in starts:
            if name not in file.spelling and not file.is_output(name):
                raise line.error(str(unknown("state", name, starts)))
            file.notes.append(line.says(f"{name} is not a state, so its start is not used."))
        elif isinstance(start, Formula):
            value = compiler.constant(list(compiler.expression(start).program), file.params)
            if value is None or not math.isfinite(value):
                raise line.error(f"the start of {name} must be a number, made from parameters.")
            starts[name] = value
        else:
            starts[name] = start
    return {file.spelling[name]: start for name, start in starts.items()}


def _history(file: Declarations) -> dict[str, Any]:
    """As in XPPAUT, a state is 0 before the start unless a line `x(0)=` gives its history."""
    history: dict[str, Any] = dict.fromkeys(file.equations, 0.0)
    compiler = Compiler(file)
    for name, formula in file.histories.items():
        if name in history:
            expression = compiler.expression(formula)
            given = list(file.equations), _definitions(compiler, [expression]), list(file.params)
            history[name] = formula_of(expression, *given)
    for name, (line, start) in file.starts.items():
        if start and name in history.keys() - file.histories.keys():
            remark = f"{name} is 0 before the start, as XPPAUT reads it. For a history, write"
            file.notes.append(line.says(f"{remark} {name}(0)=... in place of init."))
    return {file.spelling[name]: value for name, value in history.items()}


def _presets(file: Declarations) -> Iterator[tuple[str, dict[str, float]]]:
    """The sets of parameters. One that also moves a start is no preset, which cannot do that."""
    for name, formula in file.sets.items():
        given = {key.lower(): text for key, text in pairs(formula.text)}
        values = {
            file.spelling[key]: file.value(formula.line, key, text)
            for key, text in given.items()
            if key in file.params
        }
        if values and not given.keys() & file.equations.keys():
            yield name, values


def _populations(file: Declarations) -> list[str] | None:
    if (formula := file.directives.get("populations")) is None:
        return None
    names = re.findall(r"[\w.]+", formula.text.lower())
    for name in names:
        if name not in file.equations:
            raise formula.line.error(str(unknown("state", name, file.equations)))
    return [file.spelling[name] for name in names]


def _period(file: Declarations) -> Period | None:
    if (formula := file.directives.get("forcing_period")) is None:
        return None
    compiler = Compiler(file)
    period = compiler.expression(formula)
    definitions = _definitions(compiler, [period])
    if any({"t", *file.equations} & {*e.names} for e in (period, *definitions.values())):
        raise formula.line.error("forcing_period may use only numbers and parameters.")
    evaluate = formula_of(period, [], definitions, list(file.params))
    return lambda p: evaluate(0.0, [], p)


def _note_options(file: Declarations, uses_time: bool) -> None:
    if fold := file.options.get("fold"):
        remark = "angles are not folded onto a circle, so one that keeps turning counts as growing."
        file.notes.append(fold.line.says(remark))
    if uses_time and (first := file.options.get("t0")) and first.text.strip("0.-"):
        remark = f"t0={first.text} is not used. A sweep starts at t = 0, and simulate where told."
        file.notes.append(first.line.says(remark))
