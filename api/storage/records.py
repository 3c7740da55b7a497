"""A :class:`Setup` and a :class:`Result` as the plain dicts that a file holds, and back."""

import dataclasses
from collections.abc import Callable

from mixzoo.inference.core.records import Draw, Point
from mixzoo.inference.core.sites import NumPyroState
from mixzoo.inference.optimisers.em import SoftState
from mixzoo.inference.runtime.problem import Problem
from mixzoo.inference.runtime.result import NO_DRAWS, MethodState, Result
from mixzoo.inference.samplers.auxiliary import SiteState
from mixzoo.inference.samplers.blocked import BlockedState
from mixzoo.inference.samplers.iteration import ChainState
from mixzoo.inputs.prepared import Setup
from mixzoo.inputs.schema import Schema
from mixzoo.inputs.source import Decision, Source, Tally, Whole
from mixzoo.storage import frames
from mixzoo.storage.packing import Fields

_STATES: dict[str, Callable[..., MethodState]] = {
    kind.__name__: kind for kind in (BlockedState, ChainState, NumPyroState, SiteState, SoftState)
}


def _fields(record: Draw | Point | MethodState) -> Fields:
    return {name: value for name, value in record._asdict().items() if value is not None}


def stored(result: Result) -> Fields:
    states: list[Fields] = [
        {"kind": type(state).__name__, "fields": _fields(state)} for state in result.states
    ]
    if result.winner is not None:
        states = [{"number": result.winner, "state": states[0]}]
    plain = {name: value for name, value in vars(result).items() if name != "winner"}
    return plain | {
        "draws": _fields(result.draws) if result.shape[1] else {},
        "states": states,
        "answers": result.answers
        and {k: v for k, v in result.answers.items() if k != "log_likelihood"},
        "point": result.point and _fields(result.point),
        "history": [_fields(point) for point in result.history or ()] or None,
    }


def restored(fields: Fields) -> Result:
    states, winner = fields["states"], None
    if "number" in states[0]:
        states, winner = [states[0]["state"]], int(states[0]["number"])
    records: Fields = {
        "draws": Draw(**fields["draws"]) if fields["draws"] else NO_DRAWS,
        "states": [_STATES[state["kind"]](**state["fields"]) for state in states],
        "point": fields["point"] and Point(**fields["point"]),
        "history": fields["history"] and [Point(**point) for point in fields["history"]],
    }
    return Result(**fields | records, winner=winner)


def stored_source(of: Source) -> Fields:
    source = dict(vars(of))
    if (beside := of.beside) is not None:
        source["beside"] = frames.stored(beside)
    if of.columns is not None:
        source["columns"] = [list(decision) for decision in of.columns]
    if (whole := of.whole) is not None:
        source["whole"] = *whole[:-1], {n: tuple(tally) for n, tally in whole.tallies.items()}
    del source["table"]
    return source


def stored_setup(setup: Setup) -> Fields:
    problem, source = setup.problem, stored_source(setup.source)
    lasting = "weights", "family", "X", "row_weights", "prior", "summed"
    parts = {name: getattr(problem, name) for name in lasting}
    own = {field.name: getattr(setup, field.name) for field in dataclasses.fields(setup)}
    return own | {"schema": vars(setup.schema), "problem": parts, "source": source}


def restored_source(source: Fields) -> Source:
    source["beside"] = source["beside"] and frames.restored(*source["beside"])
    source["columns"] = source["columns"] and [Decision(*row) for row in source["columns"]]
    if source["whole"]:
        n_rows, weight, jacobian, tallies = source["whole"]
        source["whole"] = Whole(
            n_rows, weight, jacobian, {n: Tally(*t) for n, t in tallies.items()}
        )
    return Source(**source)


def restored_setup(fields: Fields) -> Setup:
    parts: Fields = {
        "schema": Schema(**fields["schema"]),
        "problem": Problem(**fields["problem"]),
        "source": restored_source(fields["source"]),
    }
    return Setup(**fields | parts)
