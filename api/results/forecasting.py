"""A fit's forecast: where each series ends, what its next rows are given, and the table of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from mixzoo.inference.prediction import sequences
from mixzoo.inference.prediction.members import Members
from mixzoo.inference.prediction.sequences import Future
from mixzoo.inference.runtime import memory
from mixzoo.inputs import times
from mixzoo.inputs.frames import Table
from mixzoo.inputs.prepared import Setup
from mixzoo.models import Markov
from mixzoo.models.core.arrays import Cells, RowValues, given, take
from mixzoo.models.core.layout import Units
from mixzoo.models.core.messages import listed
from mixzoo.results.clusters import Clusters

LONGEST_LAG = 24  # steps


def require_markov(setup: Setup, what: str) -> Markov:
    if not isinstance(setup.problem.prior, Markov):
        raise ValueError(
            f"{what} needs labels that follow each other in time, as under "
            "Mixture(Markov(Dirichlet(3), by=..., time=...), family)."
        )
    return setup.problem.prior


def _lags(setup: Setup) -> Int[np.ndarray, "lags 3"]:
    """The given columns that repeat a modelled one some steps late, in every fitted row."""
    schema, units, found = setup.schema, given(setup.problem.units), []
    X, unit = setup.X[units.order], np.asarray(units.unit)[units.order]
    is_given = np.isin(schema.names, schema.given)
    for d in np.flatnonzero(is_given & ~np.isin(schema.kinds, ("unit", "time"))):
        for delay in range(1, min(LONGEST_LAG + 1, len(X))):
            within = unit[delay:] == unit[:-delay]
            late, early = X[delay:][within, d, None], X[:-delay][within]
            same = np.isclose(late, early, 1e-9, 0)
            repeated = (same | np.isnan(early)).all(0) & (same.sum(0) > 2) & ~is_given
            if repeated.any() and np.ptp(late) > 0:
                found.append((d, repeated.argmax(), delay))
                break
    return np.array(found, int).reshape(-1, 3)


def _next_times(
    setup: Setup, prior: Markov, last: RowValues, steps: int
) -> Float[np.ndarray, "units steps"]:
    """By the calendar if the fitted dates follow it, as months do; otherwise by the usual step."""
    schema, units, column = setup.schema, given(setup.problem.units), given(prior.series.time)
    longest = setup.X[units.unit == np.bincount(units.unit).argmax(), column]
    if schema.clock.startswith("date") and len(longest) > 2:
        offset = pd.DatetimeIndex(times.from_numbers(np.sort(longest), schema.clock), "infer").freq
        if offset is not None:
            dates = times.from_numbers(last, schema.clock)
            later = (dates + (1 + step) * offset for step in range(steps))
            return np.column_stack([times.to_numbers(each, schema.clock) for each in later])
    return last[:, None] + prior.series.usual_step(setup.X, units) * np.arange(1, steps + 1)


def _ends(units: Units, n: int) -> Int[np.ndarray, "units n"]:
    """The last ``n`` rows of each unit. One that is shorter repeats its first."""
    sizes = np.bincount(units.unit)
    ends = np.cumsum(sizes)[:, None]
    return np.asarray(units.order)[np.maximum(ends - np.arange(n, 0, -1), ends - sizes[:, None])]


def _future(setup: Setup, prior: Markov, X: Cells, steps: int) -> tuple[Cells, Future]:
    """The past, and the rows that follow it with all that they are given."""
    schema, units, lags = setup.schema, given(setup.units_of(X)), _lags(setup)
    is_given, fitted = np.isin(schema.names, schema.given), given(setup.problem.units)
    varying = is_given & (setup.X[fitted.heads][fitted.unit] != setup.X).any(0)
    if not prior.series.several:  # the one series may just not have moved yet
        varying = is_given & (np.array(schema.kinds) != "unit")
    unknown = varying & (np.array(schema.kinds) != "time")
    unknown[lags[:, 0]] = False

    if unknown.any():
        ahead = _ends(units, steps)
        if np.bincount(units.unit).min() <= steps or not np.isnan(X[ahead][..., ~is_given]).all():
            names = listed([repr(name) for name in np.array(schema.names)[unknown].tolist()])
            raise ValueError(
                f"A forecast needs the future values of {names}. Give X in which each series ends "
                f"with {steps} rows that hold those, and are blank in the modelled columns."
            )
        rows, X = X[ahead], np.delete(X, ahead.ravel(), axis=0)
        recent = _ends(given(setup.units_of(X)), max(lags[:, 2].max(initial=0), 1))
        if prior.series.by is not None:  # without those rows, the units may come in another order
            names_now = pd.Index(rows[:, 0, prior.series.by])
            rows = rows[names_now.get_indexer(X[recent[:, -1], prior.series.by])]
    else:
        recent = _ends(units, max(lags[:, 2].max(initial=0), 1))
        rows = np.repeat(X[recent[:, -1:]], steps, axis=1)
        if prior.series.time is not None:
            rows[..., prior.series.time] = _next_times(
                setup, prior, rows[:, 0, prior.series.time], steps
            )
    for column, source, delay in lags:
        if (
            np.isnan(X[recent[:, -delay:], source]).any()
            or (np.diff(recent[:, -delay:]) == 0).any()
        ):
            raise ValueError(
                f"Column {schema.names[column]!r} is {schema.names[source]!r} {delay} steps late, "
                f"so each series must end with {delay} rows in which that is not blank."
            )
    return X, Future(X[recent], rows, recent[:, -1], lags)


def forecast(
    clusters: Clusters, steps: int, data: "Table | None", draws: int, seed: int
) -> pd.DataFrame:
    setup, X = clusters.setup, clusters.setup.X
    prior = require_markov(setup, "A forecast")
    if data is not None:
        frame = setup.schema.select(data)
        setup = replace(setup, schema=setup.schema.knowing(frame))
        X = setup.schema.encode(frame)
    past, future = _future(setup, prior, X, steps)
    shape = draws, len(future.last), steps
    memory.require(
        40.0 * np.prod(shape) * X.shape[1], f"Simulating {draws:,} futures", "Lower draws."
    )
    chosen = np.arange(draws) * np.prod(clusters.shape) // draws
    stack = take(Members(*clusters.drawn.mixtures()), chosen)
    slots, rows = sequences.forecast(
        setup.problem, stack, setup.working_rows(past)[0], future, seed
    )

    schema, rows = setup.schema, rows.reshape(-1, X.shape[1])
    if (column := prior.series.time) is not None and (waves := schema.levels[column]):
        rows[rows[:, column] >= len(waves), column] = np.nan  # later waves have no names
    draw, _, step = np.indices(shape).reshape(3, -1)
    facts = {
        "draw": draw,
        "step": step + 1,
        "state": clusters.alignment.name[chosen[draw], slots.ravel()],
    }
    named = {f"{name}_" if name in schema.names else name: value for name, value in facts.items()}
    return pd.concat([pd.DataFrame(named), schema.decode(rows)], axis=1)
