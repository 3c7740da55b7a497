"""Columns as people keep them, and tables in which groups are easily lost."""

import datetime
import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score as ari

import mixzoo as mz
from mixzoo.groups import study
from mixzoo.groups.table import read

pytestmark = pytest.mark.filterwarnings("ignore::mixzoo.FitWarning")
FILES = "more/as_saved"
OPTIONS = np.array(
    ["Price", "Speed", "Design", "Support", "Range", "Safety", "Shop", "Phone", "Web"]
)


def test_a_series_of_weights_is_matched_by_its_index():
    table = pd.DataFrame({"x": np.random.default_rng(0).normal(np.repeat([0, 8], [90, 60]))})
    weights = pd.Series(np.repeat([1, 3], [90, 60]))
    groups = mz.find_groups(table.sample(frac=1, random_state=0), sample_weight=weights)
    assert groups.summary()["size"].tolist() == [180, 90]


@pytest.mark.parametrize("spread", [5, 50])
def test_objects_may_hold_pd_na(spread):
    table = pd.DataFrame(np.random.default_rng(0).integers(spread, size=(100, 3)))
    gaps = np.eye(100, 3, dtype=bool)
    found = read(table.astype(object).mask(gaps, pd.NA))
    np.testing.assert_array_equal(found.values(found.rows), table.mask(gaps))


@pytest.mark.parametrize(
    ("spell", "expected"),
    [
        (str, lambda x: x),
        (lambda x: f" {x}".encode(), lambda x: x),
        (lambda x: str(x).replace(".", ","), lambda x: x),
        (lambda x: f"${1000 * x:,.0f}", lambda x: 1000 * x),
        (lambda x: f"{x} kg", lambda x: x),
        (lambda x: str(x) if x > 9 else x, lambda x: x),
        (lambda x: f"{int(x)}:{int(x % 1 * 60):02}", lambda x: x),
        (lambda x: datetime.time(int(x), int(x % 1 * 60)), lambda x: x),
        (lambda x: f"{datetime.time(int(x), int(x % 1 * 60)):%I:%M %p}", lambda x: x),
        (lambda x: pd.Timedelta(minutes=x), lambda x: 60 * x),
    ],
)
def test_numbers_and_times_held_as_something_else(spell, expected):
    x = np.random.default_rng(0).integers(20, 60, 100) / 4
    frame = pd.DataFrame({"x": [None, *map(spell, x.tolist()[1:])]})
    table = read(frame)
    np.testing.assert_allclose(table.rows[:, 0], [np.nan, *expected(x[1:])])
    np.testing.assert_array_equal(table.working(frame[:7])[0], table.rows[:7])
    np.testing.assert_array_equal(table.working(table.schema.decode(table.rows))[0], table.rows)
    assert table.kinds == ["number"] and table.notes[0].startswith("Read 'x' as")
    with pytest.raises(ValueError, match="'x' holds 'soon'"):
        table.working({"x": "soon"})


def test_a_file_that_was_loaded_as_text():
    rng, truth = np.random.default_rng(15), np.arange(300) % 5 < 2
    table = pd.DataFrame(rng.normal(np.outer(truth, [60, -12]), [12, 4]).round(2))
    table["branch"] = np.where(rng.random(300) < 0.8, np.where(truth, "north", "south"), "web")
    saved = io.StringIO(table.to_csv(index=False, header=False))
    groups = mz.find_groups(np.genfromtxt(saved, dtype=object, delimiter=","))
    assert ari(truth, groups.labels) > 0.9 and "share x2=web" in groups.summary()


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ([f"{i:05}" for i in range(0, 300, 3)], "number"),
        ([f"{i}.5" for i in range(99)] + ["see below"], "number"),
        ([f"Smith, {i}th" for i in range(100)], "category"),
        ([{"key": i} for i in range(100)], "category"),
    ],
)
def test_a_column_that_is_left_out_says_how_to_bring_it_in(cells, kind):
    table = read(pd.DataFrame({"y": np.random.default_rng(0).normal(size=100), "odd": cells}))
    assert table.schema.names == ["y"] and f"columns={{'odd': '{kind}'}}" in " ".join(table.notes)


@pytest.mark.parametrize("together", [";".join, ", ".join, list, set])
def test_several_answers_become_tick_boxes(together):
    ticked = np.random.default_rng(0).random((80, 4)) < 0.4
    frame = pd.DataFrame({"likes": [together(OPTIONS[:4][row]) or None for row in ticked]})
    table = read(frame)
    assert table.schema.names == [f"likes: {name}" for name in sorted(OPTIONS[:4])]
    np.testing.assert_array_equal(table.rows, ticked[:, OPTIONS[:4].argsort()])
    np.testing.assert_array_equal(table.working(frame)[0], table.rows)
    assert read(frame, {"likes": "category"}).schema.names == ["likes"]
    beside = read(frame.assign(y=np.arange(80) / 7), describe="likes").source.beside
    assert list(beside) == table.schema.names
    with pytest.raises(ValueError, match="'Web', an answer that the fit has not seen"):
        table.working({"likes": "Web"})


def test_classes_in_several_answers_are_found_and_saved(tmp_path):
    rng = np.random.default_rng(11)
    truth = rng.integers(3, size=450)
    ticked = rng.random((450, 9)) < np.where(np.arange(9) % 3 == truth[:, None], 0.88, 0.08)
    table = pd.DataFrame({"age": rng.normal(45, 12, 450).round()})
    for name, part in (("values", slice(6)), ("channels", slice(6, 9))):
        table[name] = [";".join(OPTIONS[part][row[part]]) or None for row in ticked]
    groups = mz.find_groups(table)
    groups.save(tmp_path / "groups.nc")
    assert ari(truth, groups.labels) > 0.75
    np.testing.assert_array_equal(mz.load(tmp_path / "groups.nc").predict(table), groups.labels)


@pytest.mark.parametrize(
    "columns",
    [
        lambda hour: {"hour": hour.astype(int)},
        lambda hour: {"seen": [f"{int(h)}:{int(h % 1 * 60):02}" for h in hour]},
        lambda hour: {"month": 1 + hour.astype(int) // 2},
        lambda hour: {"WindDirection": 15 * hour},
        lambda hour: {"s": np.sin(hour * np.pi / 12).round(3), "c": np.cos(hour * np.pi / 12)},
    ],
)
def test_columns_that_wrap_around(columns, tmp_path):
    rng, night = np.random.default_rng(9), np.arange(400) % 5 < 2
    circular = columns(rng.normal(np.where(night, 24, 13), 1.8) % 24)
    table = pd.DataFrame({"basket": rng.normal(np.where(night, 38, 45), 8)} | circular)
    mz.find_groups(table).save(tmp_path / "groups.nc")
    groups = mz.load(tmp_path / "groups.nc")
    assert ari(night, groups.predict(table)) > 0.9 and not groups.diagnose().cautions
    if "WindDirection" in table:
        own = table.groupby(groups.labels)["WindDirection"].agg(stats.circmean, 360)
        miss = (groups.summary()["mean WindDirection"] - own + 180) % 360 - 180
        assert miss.abs().max() < 1 and groups.summary()["mean WindDirection"].between(0, 360).all()
        said = groups.distinguishing().attrs["sentences"][groups.labels[0]]
        arc = re.search(r"ostly WindDirection from ([\d.]+) to (\d+)", said).groups()
        deciles = stats.norm.ppf([0.1, 0.9], 360, 15 * 1.8) % 360
        np.testing.assert_allclose(np.array(arc, float), deciles, atol=11)  # three standard errors


def test_what_does_not_wrap():
    hour = np.random.default_rng(0).normal(24, 3, 300) % 24
    assert read({"hour": hour}).circles
    assert not read({"hour": hour}, {"hour": "number"}).circles
    assert not read({"hours": hour, "pay per hour": hour, "noon hour": (hour + 12) % 24}).circles


@pytest.mark.parametrize(("rows", "columns", "n_noise"), [(3, 3, 10), (3, 5, 10), (2, 1, 100)])
def test_columns_of_noise_do_not_erase_clear_groups(rows, columns, n_noise):
    truth = np.arange(600) % (rows * columns)
    X = np.random.default_rng(0).normal(size=(600, 2 + n_noise))
    X[:, :2] += 8 * np.c_[truth // columns, truth % columns]
    assert ari(truth, mz.find_groups(X).labels) > 0.95


def test_each_person_sees_half_of_the_items():
    rng = np.random.default_rng(14)
    truth, centres = rng.integers(3, size=600), rng.choice([-1.0, 0, 1.0], (3, 25))
    cuts = np.array([-np.inf, -1.5, -0.5, 0.5, 1.5, np.inf])
    shown = rng.random((600, 25)).argsort(1) < 12
    steps = np.digitize(rng.normal(centres[truth], 0.9), cuts)
    chances = np.log(np.diff(stats.norm.cdf(cuts, centres[..., None], 0.9)))
    oracle = (chances[:, np.arange(25), steps - 1] * shown).sum(-1).argmax(0)
    found = mz.find_groups(np.where(shown, steps, np.nan)).labels
    assert ari(truth, found) > ari(truth, oracle) - 0.1
    trait = np.digitize(rng.normal(0, 0.8, (600, 1)) + rng.normal(0, 0.8, (600, 25)), cuts)
    assert mz.find_groups(np.where(shown, trait, np.nan)).n_groups == 1


@pytest.mark.parametrize("seed", range(3))
def test_yes_no_items_of_three_traits_are_no_classes(seed):
    rng = np.random.default_rng(seed)
    traits = rng.normal(size=(600, 3)) + 0.5 * rng.normal(size=(600, 1))
    assert mz.find_groups(np.tile(traits, 3) + 1.2 * rng.normal(size=(600, 9)) > 0).n_groups == 1


def test_a_slip_is_wild_and_a_long_tail_is_not():
    X = np.random.default_rng(0).lognormal(0, 2.5, (5000, 3))
    assert not study._wild_rows(X).any()
    X[[3, 8], 1] = 1e9, 1e12
    assert np.flatnonzero(study._wild_rows(X)).tolist() == [3, 8]


@pytest.mark.slow
def test_rows_alike_in_few_columns_are_no_group_and_codes_no_battery(reference):
    groups = mz.find_groups(mz.read_table(reference(FILES) / "bathsoap.csv"))
    assert len(groups.labels) == 600
    assert not [n for n in groups.notes if "of their own" in n or "battery" in n and "SEX" in n]


@pytest.mark.slow
def test_means_of_counts_with_long_tails(reference):
    table, names = mz.read_table(reference(FILES) / "live_posts.csv"), ["num_shares", "num_wows"]
    groups = mz.find_groups(table)
    given = groups.summary()[[f"mean {name}" for name in names]]
    np.testing.assert_allclose(given, table.groupby(groups.labels)[names].mean())


def test_classes_that_overlap_are_found_and_not_believed_firmly():
    rng, side = np.random.default_rng(0), np.arange(200) % 2
    X = rng.normal(size=(200, 4)) + 1.3 * side[:, None]
    groups, oracle = mz.find_groups(X), X.mean(1) > 0.65
    assert groups.n_groups == 2 and ari(side, groups.labels) > ari(side, oracle) - 0.1
    assert groups.count[1] > 0.05


@pytest.mark.parametrize("seed", range(4))
def test_columns_that_go_together_are_no_classes(seed):
    rng = np.random.default_rng(seed)
    assert mz.find_groups(rng.normal(size=(200, 6)) + rng.normal(size=(200, 1))).n_groups == 1


def test_small_clear_groups_beside_a_large_one_are_not_taken_for_a_broad_class():
    truth = np.repeat([0, 1, 2], [340, 35, 25])
    centres = np.array([[0, 0, 0], [9, 9, 4], [4, 9, 12]])
    X = np.random.default_rng(0).normal(centres[truth])
    assert ari(truth, mz.find_groups(X).labels) == 1


def test_long_groups_side_by_side():
    rng, side = np.random.default_rng(0), np.arange(400) % 2
    X = rng.normal(size=(400, 4)) * [1, 8, 8, 8] + np.outer(side, [6, 0, 0, 0])
    assert ari(side, mz.find_groups(X @ np.linalg.qr(rng.normal(size=(4, 4)))[0]).labels) > 0.9
