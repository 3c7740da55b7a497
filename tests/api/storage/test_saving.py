import json
import shutil
import subprocess
import sys
from pathlib import Path

import arviz as az
import functions
import h5py
import jax
import numpy as np
import own_family  # noqa: F401  (one of the saved fits uses it)
import pandas as pd
import pytest
import xarray as xr
from cases import blobs, quiet_fit

import mixzoo as mz
from mixzoo.storage import files, frames

X, _ = blobs()
SHORT = {"warmup": 30, "draws": 25, "chains": 2}
FIXTURES = Path(__file__).parents[1] / "saved"
pytestmark = pytest.mark.filterwarnings("ignore::mixzoo.FitWarning")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "fit.nc"
    fit = quiet_fit(mz.NIWDPMM(), pd.DataFrame(X, columns=["a/b", "größe"]), **SHORT)
    fit.save(path)
    return fit, path


@pytest.mark.slow
def test_a_new_process_predicts_and_resumes_identically(saved):
    fit, path = saved
    script = (
        "import sys, json, jax, mixzoo as mz;"
        "jax.config.update('jax_compilation_cache_dir', sys.argv[2]);"
        "f = mz.load(sys.argv[1]); lp = f.resume(5)._result.draws.lp;"
        "print(json.dumps([f.score_samples(f.data).tolist(), lp.tolist()]))"
    )
    command = [sys.executable, "-c", script, path, jax.config.jax_compilation_cache_dir]
    scores, lp = json.loads(
        subprocess.run(command, capture_output=True, check=True, timeout=300).stdout
    )
    np.testing.assert_array_equal(scores, fit.score_samples(X))
    np.testing.assert_array_equal(lp, fit.resume(5)._result.draws.lp)


def test_arviz_opens_the_file(saved):
    fit, path = saved
    opened = az.from_netcdf(str(path))
    np.testing.assert_array_equal(opened.posterior["means"], fit.idata.posterior["means"])
    assert opened.posterior["column"].values.tolist() == ["a/b", "größe"]


def whole(fit, expected):
    name = expected.get("function")
    return fit.with_function(getattr(functions, name)) if name else fit


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.nc")), ids=lambda path: path.stem)
def test_files_from_earlier_releases_open_whole(path):
    """Never regenerate these: they stand for users' files. Add new ones beside them."""
    fit, expected = mz.load(path), json.loads(path.with_suffix(".json").read_text())
    assert repr(fit.model) == expected["model"] and fit.labels.tolist() == expected["labels"]
    for name, value in expected["params"].items():
        np.testing.assert_allclose(fit.params[name], value, rtol=1e-8, atol=1e-12)
    fit = whole(fit, expected)
    np.testing.assert_allclose(fit.score_samples(fit.data), expected["scores"], rtol=1e-8)
    if "predicted" in expected:
        assert fit.predict(fit.data).tolist() == expected["predicted"]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.nc")), ids=lambda path: path.stem)
def test_files_from_earlier_releases_resume(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    resumed = whole(mz.load(path), expected).resume(2)
    np.testing.assert_allclose(resumed.score_samples(resumed.data), expected["resumed"], rtol=1e-5)


def test_a_checkpoint_from_an_earlier_release_goes_on(tmp_path):
    path = shutil.copy(FIXTURES / "v1_checkpoint_py313.nc", tmp_path)
    data, options = mz.load(path).data, {"chains": 2, "warmup": 10, "draws": 8}
    assert mz.load(path).options["draws"] < 8
    fit = mz.fit(mz.NIWDPMM(), data, checkpoint=path, **options)
    expected = json.loads((FIXTURES / "v1_checkpoint_py313.json").read_text())
    np.testing.assert_allclose(fit.score_samples(data), expected["finished"], rtol=1e-5)


def test_bad_files_get_clear_errors(saved, tmp_path):
    whole, path = saved[1].read_bytes(), tmp_path / "bad.nc"
    for content in (whole[: len(whole) // 2], b"", b"a,b\n1,2\n"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated, damaged or not a netCDF"):
            mz.load(path)
    xr.Dataset({"x": ("i", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a fit that mixzoo saved"):
        mz.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "a") as file:
        file.attrs["mixzoo_format"] = files.FORMAT_VERSION + 1
    with pytest.raises(ValueError, match="newer.*Upgrade"):
        mz.load(path)


def test_a_failed_save_leaves_the_old_file(saved, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    path.write_bytes(b"precious")

    def fail(_):
        raise OSError("disk full")

    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        saved[0].save(path)
    assert path.read_bytes() == b"precious" and list(tmp_path.iterdir()) == [path]


def test_a_save_goes_through_a_link_and_keeps_a_private_file_private(saved, tmp_path):
    real, link = tmp_path / "real.nc", tmp_path / "link.nc"
    real.touch(0o600)
    link.symlink_to(real)
    saved[0].save(link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    np.testing.assert_array_equal(mz.load(real).labels, saved[0].labels)


@pytest.mark.parametrize("survives", [1, 4])  # checkpoints: in the warm-up, and after it
def test_a_killed_run_goes_on_from_its_checkpoint(survives, tmp_path, monkeypatch):
    path, write, written = tmp_path / "run.nc", files.write, []
    options = SHORT | {"warmup": 11}

    def write_then_die(path, setup, result, *rest):
        write(path, setup, result, *rest)
        written.append(result.iterations)
        if len(written) == survives:
            raise KeyboardInterrupt

    monkeypatch.setattr(files, "write", write_then_die)
    with pytest.raises(KeyboardInterrupt):
        mz.fit(mz.NIWDPMM(), X, checkpoint=path, checkpoint_every=1e-9, **options)
    if survives == 1:
        with pytest.raises(ValueError, match="from the warm-up"):
            mz.load(path)
    else:
        assert mz.load(path).idata.posterior.sizes["draw"] == 2
    with pytest.raises(ValueError, match="another seed"):
        mz.fit(mz.NIWDPMM(), X, seed=1, checkpoint=path, **options)
    finished = mz.fit(mz.NIWDPMM(), X, checkpoint=path, **options)
    assert written[survives] == written[survives - 1] + 10
    for fit in (finished, mz.load(path)):
        xr.testing.assert_equal(
            fit.idata.posterior["means"],
            mz.fit(mz.NIWDPMM(), X, **options).idata.posterior["means"],
        )


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the size of files")
@pytest.mark.slow
def test_a_full_disk_raises_and_keeps_the_earlier_file(saved, tmp_path):
    path = Path(shutil.copy(saved[1], tmp_path))
    script = """
import resource, sys, mixzoo as mz, pytest
fit = mz.load(sys.argv[1]); fit.idata
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
with pytest.raises(OSError, match="too large"):
    fit.save(sys.argv[1])"""
    subprocess.run([sys.executable, "-c", script, path], check=True, timeout=300)
    assert path.read_bytes() == saved[1].read_bytes() and list(tmp_path.iterdir()) == [path]


def test_the_saved_log_likelihood_is_rounded_no_further_than_stated(saved):
    opened, fit = az.from_netcdf(str(saved[1])), saved[0]
    np.testing.assert_allclose(
        opened.log_likelihood["obs"], fit.idata.log_likelihood["obs"], atol=1 / 511
    )


def test_described_categories_come_back_as_they_were():
    numbers = pd.Series([3, 1, 2, 3, None], index=pd.CategoricalIndex([5, 5, 6, 7, 8], name="k"))
    frame = pd.DataFrame(
        {
            "band": pd.cut(numbers, [0, 1.5, 3, 9]),
            "code": pd.Categorical([1, 2, 3, 1, None], [3, 2, 1, 0]),
            "answer": pd.Categorical([True, False, None, True, True]),
            "word": pd.Categorical(list("baabc"), list("cba"), ordered=True),
        }
    )
    pd.testing.assert_frame_equal(frames.restored(*frames.stored(frame)), frame)
